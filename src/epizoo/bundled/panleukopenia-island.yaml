epizoo: 1
extends: panleukopenia
title: Feline panleukopenia spreading across an island from one release site
source: Fitzgibbon, Langlais, Morgan, Pontier & Wolf, system (5) with the diffusion of their Remark 3. The island is an ellipse of Marion Island's area; lengths are in kilometres. Dispersal is illustrative.

time: {stop: 1987}

axes:
  space: {kind: space, size: [24, 16], cells: [48, 32]}

parameters:
  # Densities are per km², so the rates per cat are those of the model without space times 290 km².
  sigma: {value: 2.9, about: "direct transmission by mass action, per cat and km²"}
  phi:   {value: 43.5, about: contamination per infected cat and km²}
  roaming: {value: 10, about: "diffusion of cats, in km² per year"}

let:
  island: ((x - 12) / 11.8)^2 + ((y - 8) / 7.82)^2 < 1
  release_site: (x - 20)^2 + (y - 10)^2 < 4

compartments:
  S:     {axes: [space], diffusion: roaming, within: island}
  I:     {axes: [space], diffusion: roaming, within: island}
  R:     {axes: [space], diffusion: roaming, within: island}
  clean: {axes: [space], within: island, continuous: true}
  C:     {axes: [space], within: island, continuous: true}

flows:
  release: {from: S, to: I, at: 1977, fraction: 0.65 * release_site}

initial:
  S: {count: 3400}

outputs:
  population: total(cats)
