# Finds each beat in a continuous ECG, in mV, and names it: N (normal) or V (ventricular).
# Not a medical device. The shipped model knows a simulation; see docs/results/heartbeats.md.
version: 1
input: {rate: 360 Hz, channels: 1, unit: mV, source: "demo:heartbeat"}
nodes:
  # 0.6 to 3 Hz, 3 to 15 Hz (the QRS complex) and 15 to 75 Hz.
  bands: {type: filter_bank, in: input, bands: 3, low: 0.6 Hz, high: 75 Hz}
  # Halve delta for an ECG of half the usual 1 to 2 mV.
  adm: {type: adm, in: bands, delta: 0.02}
  # Neuron 0 detects the beat and drives the others, whose spike times its shape then shifts.
  # A few of them fire only if the signal goes on for longer than a QRS complex.
  lif:
    type: lif
    in: adm
    size: 96
    weights: heartbeat/lif_weights.npy
    recurrent: heartbeat/lif_recurrent.npy
    tau_mem: heartbeat/lif_tau_mem.npy
    tau_syn: heartbeat/lif_tau_syn.npy
    once: 300 ms
  code: {type: median_reference, in: lif, window: 300 ms, min_units: 8}
  # How the beat's timing and code differ from this person's usual ones.
  habit: {type: habit, in: code}
  answer: {type: readout, in: [code, habit], model: heartbeat/answer.npz}
outputs: [answer]
