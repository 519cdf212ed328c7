# The first of a rack's two systems in an EVPN fabric. evpn-frr.conf is its configuration for FRR.
# The uplinks need an MTU of 1550, and the peer link one of 1530.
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
evpn:
  address: 192.0.2.1 # the same on each system of this rack, and on no other
  vnis: { 10: 10010, 20: 10020 }
  uplinks: [eth8, eth9]
