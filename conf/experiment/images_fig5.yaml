# @package _global_
runs: 30
sweeps:
  - topology=gaussian sigma=2,4,6,8,11,14,17,20,23,26,30,35,40,50 patterns=faces
  - topology=torus rewire=range(0,1.01,0.1) patterns=faces
figure:
  title: "images, Fig. 5: capacity against wiring on faces (60×60, k=40)"
  along: [sigma, rewire]
  rename: {topology=torus: rewired, topology=gaussian: Gaussian}
  panels:
    - {x: wiring, y: ec100}
