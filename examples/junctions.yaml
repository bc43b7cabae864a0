# Three junctions in a row, after Karlsson (2004). junctions.csv holds six simulated hours;
# from 03:00 on F5 reads 1 kg/s low.
name: Three junctions
simulated: true
window: 30min
streams:
  F1: {to: A, unit: kg/s}
  F2: {to: A, unit: kg/s}
  F3: {from: A, to: B, unit: kg/s}
  F4: {to: B, unit: kg/s}
  F5: {from: B, to: C, unit: kg/s}
  F6: {to: C, unit: kg/s}
  F7: {from: C, unit: kg/s}
sensors:
  F1: {sigma: 1%, noise: 0.05}
  F2: {sigma: 1%, noise: 0.05}
  F3: {sigma: 1%, noise: 0.05}
  F4: {sigma: 1%, noise: 0.05}
  F5: {sigma: 1%, noise: 0.05}
  F6: {sigma: 1%, noise: 0.05}
  F7: {sigma: 1%, noise: 0.05}
