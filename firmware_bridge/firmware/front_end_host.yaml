# Takes the events of front_end.yaml: the same rate, and two units for each of its channels.
version: 1
input: {rate: 1 kHz, channels: 2, kind: spikes}
nodes:
  lif: {type: lif, in: input, size: 16, weights: 0.6, mismatch: 0.2}
outputs: [lif]
