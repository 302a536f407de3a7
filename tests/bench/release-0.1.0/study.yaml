problems:
  - {problem: howard, grid: {discount: [0.9, 0.97]}}
  - {problem: machine.csv, discount: 0.9}
methods: [SSA+MQB, BISECTION GS2, auto, PI, LP]
repeats: 1
