# One of any number of active-active switches, all joined to one sync segment.
# On the others, change the keepalive addresses, and lower the priority.
# Give peer links an MTU of 100 more than the other interfaces have.
portal:
  protocol: mslacp
  peer-links: [sync0]
  priority: 200
  key: replace-this-secret # the same on each system; or name a file with key-file
  keepalive: { address: 198.51.100.1, peers: [198.51.100.2, 198.51.100.3, 198.51.100.4] }
lags:
  uplink:
    id: 100
    members: [eth8, eth9]
    vlans: [10-19]
    min-links: 2 # counted across all systems
  server1: &server
    id: 1
    members: [eth0]
    vlans: [10-19]
  server2: { <<: *server, id: 2, members: [eth1] }
  server3: { <<: *server, id: 3, members: [eth2] }
metrics: on
