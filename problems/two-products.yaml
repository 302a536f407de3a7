# A state is the stock of products A and B by age, the freshest first. An action is an order of
# each, which arrives the next morning. Demands are Poisson, and take the oldest stock. A customer
# who finds no B may ask for A. The published figures are average rewards: --criterion average.
generator: two-products
title: Two perishable products with substitution
source: >
  Hendrix, Ortega, Haijema, Buisman and García (2019), as in the public code of Farrington and
  others (mdpax). The discount is ours.
reconstruction: false
discount: 0.99
parameters:
  life: 2            # days for which a unit keeps
  mean_a: 5          # of a day's demand for A
  mean_b: 5          # of a day's demand for B
  cap_a: 10          # the largest order of A
  cap_b: 10          # the largest order of B
  substitution: 0.5  # the chance that a customer who finds no B asks for A
  price: 1           # of a unit sold
  order_cost: 0.5    # of a unit ordered
