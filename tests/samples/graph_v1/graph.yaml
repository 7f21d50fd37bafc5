# Written by the first release. Never regenerate it: later releases must give the same output.
version: 1
input: {rate: 2200 Hz, channels: 1}
nodes:
  bands: {type: filter_bank, in: input, bands: 4, low: 10 Hz, high: 800 Hz}
  adm: {type: adm, in: bands, delta: auto, model: adm.npz}
  cycles: {type: crossings, in: bands, model: cycles.npz}
  loops: {type: spll, in: cycles, ratios: [0.95]}
  lif: {type: lif, in: adm, size: 3, weights: lif_weights.npy, mismatch: 20 %, seed: 5}
  counts: {type: count, in: [adm, loops, lif], window: 200 ms, hop: 100 ms}
  features: {type: expansion, in: counts, size: 8, model: features.npz}
  answer: {type: readout, in: features, memory: 200 ms, model: answer.npz}
outputs: [counts, answer]
