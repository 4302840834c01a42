# @package _global_
runs: 6
side: 30
metric: ec
topology: [designed, gaussian, torus, systematic]
# Each kind of network has a wiring length of about 4, and of about 7.
budget: [4, 7]
sigma: [3.8, 8]
rewire: [0.15, 0.48]
sweeps: [temperature=0, temperature=5, lesion=0.25, inhibitory=0.5]
figure:
  title: "Capacity against wiring, with a temperature, a lesion or Dale's law (30×30, k=40)"
  along: [sigma, rewire, budget]
  rename:
    topology=torus: rewired
    topology=gaussian: Gaussian
    topology=systematic: systematic
    topology=designed: designed
  conclusion: robustness
  panels:
    - {x: wiring, y: ec, title: unperturbed, where: {temperature: 0, lesion: 0, inhibitory: null}}
    - {x: wiring, y: ec, title: temperature=5, where: {temperature: 5}}
    - {x: wiring, y: ec, title: lesion=0.25, where: {lesion: 0.25}}
    - {x: wiring, y: ec, title: inhibitory=0.5, where: {inhibitory: 0.5}}
