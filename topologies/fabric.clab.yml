# A containerlab file. It has no latencies of its own, so all links but one get the default.
name: fabric
topology:
  defaults: {kind: linux, image: alpine}
  nodes:
    top1:
    top2:
    rack1:
    rack2:
  links:
    - endpoints: ["rack1:eth1", "top1:eth1"]
    - endpoints: ["rack1:eth2", "top2:eth1"]
    - endpoints: ["rack2:eth1", "top1:eth2"]
    - type: veth
      endpoints:
        - {node: rack2, interface: eth2}
        - {node: top2, interface: eth2}
      vars: {latency: 25ms}
