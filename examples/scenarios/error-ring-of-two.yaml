title: A ring of two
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
  b: { like: a, portal: { number: 2 } }
  partner:
    lags: { up: { members: [to-a, to-b], vlans: [10-12] } }
    ports: { net: { vlans: [10-12] } }
hosts: { server: partner:net, host-a: a:net, host-b: b:net }
cables:
  - [a:east, b:west]
  - [b:east, a:west]
  - [a:eth0, partner:to-a]
  - [b:eth0, partner:to-b]
events:
  - at: 8
    expect:
      a: { portal: { state: stand-alone, error-code: ring-of-two } }
      b: { portal: { state: stand-alone, error-code: ring-of-two } }
