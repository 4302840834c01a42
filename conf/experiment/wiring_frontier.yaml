# @package _global_
runs: 30
capacity: 15
sweeps:
  - topology=torus rewire=0,0.1,0.2,0.4,0.6,0.8,1 patterns=random,shapes,faces
  - topology=gaussian sigma=2,4,8,14,20,30,50 patterns=random,shapes,faces
  - topology=blind budget=3,4,5.5,7,10,15,20 patterns=random,shapes,faces
  - topology=systematic rewire=0.025,0.05,0.1,0.2,0.4 patterns=random,shapes,faces
  - topology=designed budget=4,5.5,7 patterns=random,shapes,faces
figure:
  title: "The most recall for the least wire"
  along: [sigma, rewire, budget]
  split: patterns
  rename:
    topology=torus: rewired
    topology=gaussian: Gaussian
    topology=blind: best blind
    topology=systematic: systematic
    topology=designed: designed
  panels:
    - {x: wiring, y: ec100}
