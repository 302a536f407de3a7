# A state is the wear of each part, from 0; at the last level a part has failed. An action says
# which parts to replace, at once. Each part then runs for a period, and may wear by one level.
generator: maintenance
title: Parts that share a set-up cost
source: Our own instance of opportunistic replacement.
reconstruction: false
discount: 0.95
parameters:
  parts: 4             # each is replaced or not
  levels: 6            # of wear
  least_wear: 0.1      # the chance that the first part wears in a period
  most_wear: 0.4       # that of the last; the others lie evenly between
  running_cost: 1      # of a period, for each level of a part's wear
  failure_cost: 20     # of a period, for each part that has failed
  replacement_cost: 6  # of each part replaced
  setup_cost: 12       # of a period in which any part is replaced
