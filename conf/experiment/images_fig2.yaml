# @package _global_
runs: 30
sweeps:
  - topology=torus rewire=range(0,1.01,0.1) patterns=random,shapes,faces
figure:
  title: "images, Fig. 2: rewiring a 60×60 torus (k=40)"
  along: [rewire]
  panels:
    - {x: rewire, y: ec100}
