# A server that switches nothing. It announces itself and learns priority flow control from its switch.
lldp:
  interfaces: [eth0, eth1]
  topology: { device-type: end-station }
dcbx:
  eth0: &lossless
    pfc: { willing: true, priorities: [3] }
  eth1: *lossless
