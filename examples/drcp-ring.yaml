# The first of three systems in a ring, as one side of an interconnect with another provider.
# Each VLAN has one gateway system and one link. On the others, change number, the link number,
# and the keepalive addresses.
# Give peer links an MTU of 100 more than the other interfaces have.
portal:
  protocol: drcp
  number: 1
  mac: "02:00:00:00:00:bb"
  peer-links: [eth6, eth7] # one to each neighbour; the ends of a chain have only one
  carry-network: false # the systems' network sides are joined elsewhere
  keepalive: { address: 198.51.100.1, peers: [198.51.100.2, 198.51.100.3] }
lags:
  interconnect:
    id: 1
    members: [eth0]
    links: { eth0: { number: 1 } }
    vlans: [100-399]
    native-vlan: none
    wait-to-restore: 30
    port-algorithm: c-vid
    link-map:
      - { conversations: [100-199], links: [1, 2, 3] }
      - { conversations: [200-299], links: [2, 3, 1] }
      - { conversations: all, links: [3, 1, 2] }
    gateway-algorithm: c-vid
    gateway-map:
      - { conversations: [100-199], systems: [1, 2, 3] }
      - { conversations: [200-299], systems: [2, 3, 1] }
      - { conversations: all, systems: [3, 1, 2] }
ports:
  eth4: { vlans: [100-399], native-vlan: none }
