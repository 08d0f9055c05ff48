description: The default speller. A small supervised EEGNet under three blended scorers.
paradigm: speller
preprocessing:
  channels: [Fz, Cz, P3, Pz, P4, PO7, Oz, PO8]
  highpass_hz: 1
  lowpass_hz: 20
  sfreq: 64
  stop_s: 0.8
network: {name: eegnet, filters: 8, depth: 4, kernels: [32, 8], pools: [2, 2]}
objective: {name: supervised}
training:
  iterations: 1200
  batch_size: 256
  optimiser: adamw
  learning_rate: 5e-3
  weight_decay: 1e-2
  schedule: one-cycle
calibration: {lda: 1, probe: 0.3, tangent: 0.15, probe_c: 0.02}
search:
  learning_rate: {low: 1e-3, high: 2e-2, log: true}
  jitter_s: {low: 0.0, high: 0.1}
  probe_c: {low: 0.003, high: 0.3, log: true}
