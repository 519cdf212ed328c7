# One machine as a VLAN switch with an ordinary LAG. There is no portal.
lags:
  uplink:
    members: [eth0, eth1]
    vlans: [10, 20-29]
ports:
  eth2: { native-vlan: 10 } # an access port
  eth3: { vlans: [20-29], native-vlan: none } # a trunk that drops untagged frames
host-interfaces:
  lan0: { vlan: 10 } # then: ip address add 192.0.2.10/24 dev lan0
