# The first of two systems that look like one LACP partner to a server.
# On the second, set number to 2 and swap the keepalive addresses.
# Give peer links an MTU of 100 more than the other interfaces have.
portal:
  protocol: drcp
  number: 1
  mac: "02:00:00:00:00:aa"
  peer-links: [peer]
  keepalive: { address: 198.51.100.1, peers: [198.51.100.2] } # on the management network
lags:
  peer: # a local LAG, so that one cut cable does not split the pair
    members: [eth6, eth7]
  server:
    id: 1
    members: [eth0]
    vlans: [10, 20-29]
    lacp: { fallback: true } # lets the server boot from the network
ports:
  eth4: { vlans: [10, 20-29] }
metrics: on
