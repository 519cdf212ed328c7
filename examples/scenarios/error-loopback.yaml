title: A peer link in loopback
systems:
  a:
    portal:
      protocol: drcp
      number: 1
      mac: "02:00:00:00:00:aa"
      peer-links: [east, west]
      startup-wait: 1
    lags: { server: { id: 1, members: [eth0], vlans: [10-12] } }
    ports: { net: { vlans: [10-12] } }
  partner:
    lags: { up: { members: [to-a], vlans: [10-12] } }
    ports: { net: { vlans: [10-12] } }
hosts: { server: partner:net, host-a: a:net }
cables:
  - [a:east, a:west]
  - [a:eth0, partner:to-a]
events:
  - { at: 8, expect: { a: { portal: { state: stand-alone, error-code: loopback } } } }
