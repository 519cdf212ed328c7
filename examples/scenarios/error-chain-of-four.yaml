title: A chain of four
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
  c: { like: a, portal: { number: 3 } }
  d: { like: a, portal: { number: 1 } }
  partner:
    lags: { up: { members: [to-a, to-b, to-c, to-d], vlans: [10-12] } }
    ports: { net: { vlans: [10-12] } }
hosts: { server: partner:net, host-a: a:net, host-b: b:net, host-c: c:net }
cables:
  - [a:east, b:west]
  - [b:east, c:west]
  - [c:east, d:west]
  - [a:eth0, partner:to-a]
  - [b:eth0, partner:to-b]
  - [c:eth0, partner:to-c]
  - [d:eth0, partner:to-d]
events:
  - at: 8
    expect:
      a: { portal: { state: stand-alone, error-code: long-chain } }
      b: { portal: { state: stand-alone, error-code: long-chain } }
      c: { portal: { state: stand-alone, error-code: long-chain } }
      d: { portal: { state: stand-alone, error-code: long-chain } }
