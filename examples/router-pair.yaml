# The first of two routers that are both the default gateway of a dual-homed server.
# Give vlan10 and vlan20 their addresses with `ip address add`, and turn on IP forwarding.
# Peer links need an MTU of 30 more than the other interfaces have.
portal:
  protocol: mslacp
  peer-links: [eth7]
  key: replace-this-secret # the same on each system; or name a file with key-file
  keepalive: { address: 198.51.100.1, peers: [198.51.100.2] }
lags:
  server:
    id: 1
    members: [eth0]
    vlans: [10, 20]
    track: [eth8] # without its uplink, this router leaves the traffic to the other
host-interfaces:
  vlan10: { vlan: 10, anycast-mac: "02:00:00:00:00:01" }
  vlan20: { vlan: 20, anycast-mac: "02:00:00:00:00:01" }
routing: { offload: true }
lldp:
  interfaces: [eth8] # routed by the kernel, not switched
  topology: { device-type: router }
