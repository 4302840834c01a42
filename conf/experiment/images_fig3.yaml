# @package _global_
runs: 30
sweeps:
  - topology=gaussian sigma=2,4,6,8,11,14,17,20,23,26,30,35,40,50 patterns=random,shapes,faces
figure:
  title: "images, Fig. 3: Gaussian wiring on a 60×60 torus (k=40)"
  along: [sigma]
  panels:
    - {x: sigma, y: ec100}
