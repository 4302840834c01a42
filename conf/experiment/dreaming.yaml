# @package _global_
runs: 3
topology: full
n: 1000
metric: recall
noise: 0.1
sweeps:
  # Each curve has only the loads at which its overlap falls, in the steps of Saillant's replication.
  - rule=hebb load=range(120,201,20)
  - rule=hebb load=range(80,161,20) temperature=0.2 max_sweeps=40 criterion=0.8
  - rule=dreaming sleep=1 load=range(350,501,50)
  - rule=dreaming sleep=3 load=range(500,651,50)
  - rule=dreaming sleep=7,10 load=range(550,701,50)
  - rule=dreaming sleep=100 load=range(450,601,50)
figure:
  title: "Dreaming: recall from 10% noise (full network, N=1000)"
  rename:
    rule=dreaming max_sweeps=100 criterion=0.9 sleep=1 temperature=0: sleep=1
    rule=dreaming max_sweeps=100 criterion=0.9 sleep=3 temperature=0: sleep=3
    rule=dreaming max_sweeps=100 criterion=0.9 sleep=7 temperature=0: sleep=7
    rule=dreaming max_sweeps=100 criterion=0.9 sleep=10 temperature=0: sleep=10
    rule=dreaming max_sweeps=100 criterion=0.9 sleep=100 temperature=0: sleep=100
    rule=hebb max_sweeps=100 criterion=0.9 temperature=0: hebb
    rule=hebb max_sweeps=40 criterion=0.8 temperature=0.2: hebb, temperature=0.2
  panels:
    - {x: load, y: retrieved}
