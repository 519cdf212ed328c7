title: A ring of six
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
  e: { like: a, portal: { number: 2 } }
  f: { like: a, portal: { number: 3 } }
  partner:
    lags: { up: { members: [to-a, to-b, to-c, to-d, to-e, to-f], vlans: [10-12] } }
    ports: { net: { vlans: [10-12] } }
hosts: { server: partner:net, host-a: a:net, host-b: b:net, host-c: c:net }
cables:
  - [a:east, b:west]
  - [b:east, c:west]
  - [c:east, d:west]
  - [d:east, e:west]
  - [e:east, f:west]
  - [f:east, a:west]
  - [a:eth0, partner:to-a]
  - [b:eth0, partner:to-b]
  - [c:eth0, partner:to-c]
  - [d:eth0, partner:to-d]
  - [e:eth0, partner:to-e]
  - [f:eth0, partner:to-f]
events:
  - at: 8
    expect:
      a: { portal: { state: stand-alone, error-code: ring-of-threes } }
      b: { portal: { state: stand-alone, error-code: ring-of-threes } }
      c: { portal: { state: stand-alone, error-code: ring-of-threes } }
      d: { portal: { state: stand-alone, error-code: ring-of-threes } }
      e: { portal: { state: stand-alone, error-code: ring-of-threes } }
      f: { portal: { state: stand-alone, error-code: ring-of-threes } }
