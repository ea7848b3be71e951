# An infection of cattle that spreads inside herds, to their neighbours and by trade.
# The two tables are simulated. To use your own, change their names and columns below.

epizoo: 1
title: Cattle herds of a region, linked by trade
source: Illustrative values, on simulated herds and movements.

time: {unit: day, start: 2024-01-01, stop: 2025-01-01}

axes:
  herd: {levels: {file: cattle-region-herds.csv, column: holding}, position: [x, y], reach: 5000}

parameters:
  cattle:     {by: herd, file: cattle-region-herds.csv, column: cattle, about: animals at the start}
  beta:       {value: 0.08, about: "infectious contacts in a herd, per animal and day"}
  nearby:     {value: 0.0002, about: the same with a herd across the fence}
  fall_off:   {value: 800, about: metres over which contact falls by a factor e}
  latent:     {value: 10, about: mean days from infection to shedding}
  shedding:   {value: 60, about: mean days of shedding}
  introduced: {value: 3, about: animals infected at the start in herd H001}

compartments:
  S: [herd]  # susceptible
  E: [herd]  # infected, and not yet shedding
  I: [herd]  # shedding
  R: [herd]  # recovered

let:
  shedding_share: I / max(S + E + I + R, 1)
  neighbours: mix((herd != other) * exp(-distance(herd) / fall_off), shedding_share, herd)

flows:
  infection: {from: S, to: E, rate: beta * shedding_share + nearby * neighbours, infects: true}
  onset:     {from: E, to: I, rate: 1 / latent}
  recovery:  {from: I, to: R, rate: 1 / shedding}
  trade:     {from: [S, E, I, R], across: herd, records: cattle-region-moves.csv}

initial:
  S: cattle - introduced * is(herd, H001)
  I: introduced * is(herd, H001)

outputs:
  infected_herds: total(E + I >= 1)
  prevalence: total(E + I) / total(S + E + I + R)

scenarios:
  movement_ban:
    flows: {trade: null}

  test_before_sale:
    # The test finds every animal that sheds, and no other. Another is sold in its place.
    flows:
      trade: {from: [S, E, R], across: herd, records: cattle-region-moves.csv}

  ring_culling:
    parameters:
      ring:    {value: 1000, about: metres around a herd that is found}
      noticed: {value: 10, about: animals shedding when a herd is found}
      delay:   {value: 5, about: days until the cull}
    flows:
      cull:
        from: [S, E, I, R]
        when: mix(distance(herd) <= ring, I >= noticed, herd) > 0
        after: delay
        fraction: 1
