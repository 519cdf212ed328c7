# The first of two routers between the servers' switch and the provider's. docs/routing.md sets them up.
# On the second, change each address that ends in 2 to end in 3, and the reverse.
portal:
  protocol: mslacp
  peer-links: [eth7]
  key: replace-this-secret # the same on each system; or name a file with key-file
  keepalive: { address: 198.51.100.2, peers: [198.51.100.3] }
interfaces:
  eth0: { up: true }
  eth1: { up: true }
  eth7: { up: true, mtu: 1600 } # room for the envelope
lags:
  servers: { id: 1, members: [eth0], native-vlan: 10 }
  provider: { id: 2, members: [eth1], native-vlan: 20 }
host-interfaces:
  inside:
    vlan: 10
    anycast-mac: "02:00:5e:00:01:01"
    addresses: [10.0.10.2/24, "2001:db8:10::2/64"]
    anycast-addresses: [10.0.10.1/24, "2001:db8:10::1/64", "fe80::1/64"]
  outside:
    vlan: 20
    anycast-mac: "02:00:5e:00:01:02"
    addresses: [203.0.113.2/24, "2001:db8:20::2/64"]
    anycast-addresses: [203.0.113.1/24, "2001:db8:20::1/64"]
routing:
  stateful: true # for the firewall
  restore-delay: 10 # time for a router that returns to get its routes and connections
