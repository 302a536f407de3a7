# A state is a capital k and a productivity z, which moves among five levels. An action is next
# period's capital, and the reward is 0.05 log(z k^alpha - next k). The authors' own grid is ten
# times as fine: points=17820 and spacing=0.00001.
generator: growth
title: Stochastic growth
source: Aruoba and Fernández-Villaverde (2015), as in their public code, with its rows rescaled.
reconstruction: false
discount: 0.95
parameters:
  points: 1782          # of capital, from half that of the steady state
  spacing: 0.0001       # between two points
  alpha: 0.33333333333  # the share of capital
