# The interface of release 0.3.0, taken from commit b783c8b. Never edit it.
flags:
  demo: [-h, --help, --out]
  init: [-h, --help, --out, --topics, --exclude, --model, --period, --encoding, --decimal, --date-order,
    --missing]
  run: [-h, --help, --model, --method, --graph, --within, --nearest, --radius, --data, --samples, --seed,
    --truth, --sigma-pair, --sigma-single, --known-fields, --no-known-fields, --threshold, --penalty,
    --half-life, --window, --admm-variant, --admm-tolerance, --admm-rounds, --period, --max-delay, --reset-on-time-jump,
    --no-reset-on-time-jump, --rate, --batch-period, --refit-period, --peer-timeout, --startup-timeout,
    --processes, --namespace, --network, --services, --start-from, --learn, --no-learn, --drop-outliers,
    --no-drop-outliers, --skip-suspects, --sensitivity, --surprise-threshold, --surprise-memory, --repair,
    --checkpoint-dir, --checkpoint-period, --out, --record, --storage, --encoding, --decimal, --date-order,
    --missing, --ros-args, --expect, --tolerance, --sensor, --input-namespace]
  fit: [-h, --help, --config, --model, --method, --graph, --within, --nearest, --radius, --samples, --seed,
    --truth, --known-fields, --no-known-fields, --threshold, --penalty, --half-life, --window, --admm-variant,
    --admm-tolerance, --admm-rounds, --period, --max-delay, --start-from, --learn, --no-learn, --drop-outliers,
    --no-drop-outliers, --skip-suspects, --sensitivity, --surprise-threshold, --surprise-memory, --predictions,
    --out, --encoding, --decimal, --date-order, --missing, --fail-on-alarm, --expect, --tolerance]
  status: [-h, --help, --once, --namespace, --network]
  efficiency: [-h, --help, --known-fields]
  experiment: [-h, --help, --quick, --out]
  report: [-h, --help]
  policy: [-h, --help, --sensor, --input-namespace]
settings:
  fleet:
    model:
      default: ising
      used_by: [sensor, fit, run]
      choices: [ising, gaussian, dynamic]
    method:
      default: admm
      choices: [linear-uniform, linear-diagonal, linear-opt, max-diagonal, admm, neighbourhood, joint-mple,
        mle, matrix-hessian, matrix-opt]
      used_by: [sensor, fit, run]
    graph:
      default: ''
      used_by: [fit, run]
    within:
      default: ''
      used_by: [fit, run]
    nearest:
      default: '0'
      limits: [0, 128]
      used_by: [fit, run]
    radius:
      default: '0.0'
      limits: [0.0, 1.0e+30]
      used_by: [fit, run]
    data:
      default: ''
      used_by: [run]
    samples:
      default: '0'
      limits: [0, 1000000000000]
      used_by: [fit, run]
    seed:
      default: '0'
      limits: [0, 2147483648]
      used_by: [fit, run]
    truth:
      default: ''
      used_by: [fit, run]
    sigma_pair:
      default: '0.5'
      limits: [0.0, 10.0]
      used_by: [run]
    sigma_single:
      default: '0.5'
      limits: [0.0, 10.0]
      used_by: [run]
    known_fields:
      default: 'False'
      used_by: [fit, run]
    threshold:
      default: auto
      used_by: [fit, run]
    penalty:
      default: '0.1'
      limits: [0.0, 1000000000.0]
      used_by: [sensor, fit, run]
      live: true
    half_life:
      default: '0.0'
      limits: [0.0, 1000000000000.0]
      used_by: [sensor, fit, run]
    window:
      default: '8192'
      limits: [16, 65536]
      used_by: [sensor, fit, run]
    admm_variant:
      default: fast
      choices: [fast, paper, paper-uniform, paper-zero]
      used_by: [sensor, fit, run]
      live: true
    admm_tolerance:
      default: 1e-08
      limits: [1.0e-12, 1.0]
      used_by: [sensor, fit, run]
      live: true
    admm_rounds:
      default: '20000'
      limits: [1, 1000000000]
      used_by: [sensor, fit, run]
      live: true
    period:
      default: '0.0'
      limits: [0.0, 10000000.0]
      used_by: [sensor, fit, run]
    max_delay:
      default: '0.2'
      limits: [0.0, 3600.0]
      used_by: [sensor, fit, run]
    reset_on_time_jump:
      default: 'False'
      used_by: [sensor, run]
    rate:
      default: '0.0'
      limits: [0.0, 1000000000.0]
      used_by: [run]
    batch_period:
      default: '0.2'
      limits: [0.01, 60.0]
      used_by: [sensor, run]
    refit_period:
      default: '5.0'
      limits: [0.01, 1000000.0]
      used_by: [sensor, run]
    peer_timeout:
      default: '10.0'
      limits: [0.5, 1000000.0]
      used_by: [sensor, run]
    startup_timeout:
      default: '60.0'
      limits: [1.0, 1000000.0]
      used_by: [run]
    processes:
      default: '1'
      limits: [0, 100]
      used_by: [run]
    namespace:
      default: ''
      used_by: [run]
    network:
      default: auto
      choices: [auto, loopback, system]
      used_by: [run]
    services:
      default: auto
      choices: [auto, 'true', 'false']
      used_by: [run]
    start_from:
      default: ''
      used_by: [sensor, fit, run]
    learn:
      default: 'True'
      used_by: [sensor, fit, run]
      live: true
    drop_outliers:
      default: 'True'
      used_by: [sensor, fit, run]
    skip_suspects:
      default: auto
      choices: [auto, 'true', 'false']
      used_by: [sensor, fit, run]
    sensitivity:
      default: '1.0'
      limits: [0.001, 10.0]
      used_by: [sensor, fit, run]
      live: true
    surprise_threshold:
      default: '1.7'
      limits: [0.0, 1000000000.0]
      used_by: [sensor, fit, run]
    surprise_memory:
      default: '20'
      limits: [2, 1000000000]
      used_by: [sensor, fit, run]
    predictions:
      default: auto
      choices: [auto, 'true', 'false']
      used_by: [fit]
    repair:
      default: ()
      used_by: [run]
    checkpoint_dir:
      default: ''
      used_by: [sensor, run]
    checkpoint_period:
      default: '60.0'
      limits: [0.1, 10000000.0]
      used_by: [sensor, run]
    out:
      default: results
      used_by: [fit, run]
    record:
      default: ''
      used_by: [run]
    storage:
      default: sqlite3
      choices: [sqlite3, mcap]
      used_by: [run]
    encoding:
      default: ''
      used_by: [fit, run]
    decimal:
      default: ''
      used_by: [fit, run]
    date_order:
      default: auto
      choices: [auto, dmy, mdy, ymd]
      used_by: [fit, run]
    missing:
      default: ()
      used_by: [sensor, fit, run]
  sensor:
    name: {default: ''}
    neighbours: {default: ()}
    groups: {default: ()}
    neighbour_settings: {default: ()}
    robot: {default: ''}
    known_field: {default: nan}
    source_id: {default: ''}
    topic: {default: ''}
    field: {default: ''}
    type: {default: ''}
    frame_id: {default: ''}
    sampling:
      default: nearest
      choices: [nearest, mean, hold]
    wrap:
      default: '0.0'
      limits: [0.0, 1.0e+30]
    stamp:
      default: auto
      choices: [auto, header, receive]
    offset:
      default: '0.0'
      limits: [-4000000000.0, 4000000000.0]
    reliability:
      default: auto
      choices: [auto, reliable, best-effort]
    message_rate:
      default: '0.0'
      limits: [0.0, 1000000000.0]
    minimum:
      default: -1e+30
      limits: [-1.0e+30, 1.0e+30]
    maximum:
      default: 1e+30
      limits: [-1.0e+30, 1.0e+30]
    command: {default: 'False'}
  monitor:
    config: {default: ''}
    notes: {default: ()}
    rows:
      default: '0'
      limits: [0, 1000000000000]
    clock: {default: ''}
    files: {default: ()}
  source:
    config: {default: ''}
  robot:
    period:
      default: '0.0'
      limits: [0.0, 10000000.0]
      used_by: [sensor, fit, run]
    batch_period:
      default: '0.2'
      limits: [0.01, 60.0]
      used_by: [sensor, run]
    peer_timeout:
      default: '10.0'
      limits: [0.5, 1000000.0]
      used_by: [sensor, run]
    sensitivity:
      default: '1.0'
      limits: [0.001, 10.0]
      used_by: [sensor, fit, run]
      live: true
topics:
  admm:
    input: [pl_consensus/msg/InputBatch, 64, false]
    readings: [pl_consensus/msg/Readings, 64, true]
    estimate: [pl_consensus/msg/LocalEstimate, 1, true]
    weights: [pl_consensus/msg/Weights, 1, true]
    admm: [pl_consensus/msg/AdmmState, 1, true]
    combined: [pl_consensus/msg/Combined, 1, true]
    context: [pl_consensus/msg/Context, 1, true]
    progress: [pl_consensus/msg/Progress, 1, true]
    alarm: [pl_consensus/msg/Alarm, 64, true]
    prediction: [pl_consensus/msg/Prediction, 10, false]
    virtual: [pl_consensus/msg/Reading, 512, false]
    virtual/value: [std_msgs/msg/Float64, 512, false]
    clean: [pl_consensus/msg/Reading, 512, false]
    clean/value: [std_msgs/msg/Float64, 512, false]
    verdict: [pl_consensus/msg/Verdict, 512, false]
    faulty: [std_msgs/msg/Bool, 10, false]
    /diagnostics: [diagnostic_msgs/msg/DiagnosticArray, 10, false]
  neighbourhood:
    input: [pl_consensus/msg/InputBatch, 64, false]
    readings: [pl_consensus/msg/Readings, 64, true]
    estimate: [pl_consensus/msg/LocalEstimate, 1, true]
    weights: [pl_consensus/msg/Weights, 1, true]
    scores/s1: [pl_consensus/msg/SharedScores, 1, true]
    correction: [pl_consensus/msg/Correction, 1, true]
    combined: [pl_consensus/msg/Combined, 1, true]
    context: [pl_consensus/msg/Context, 1, true]
    progress: [pl_consensus/msg/Progress, 1, true]
    alarm: [pl_consensus/msg/Alarm, 64, true]
    prediction: [pl_consensus/msg/Prediction, 10, false]
    virtual: [pl_consensus/msg/Reading, 512, false]
    virtual/value: [std_msgs/msg/Float64, 512, false]
    clean: [pl_consensus/msg/Reading, 512, false]
    clean/value: [std_msgs/msg/Float64, 512, false]
    verdict: [pl_consensus/msg/Verdict, 512, false]
    faulty: [std_msgs/msg/Bool, 10, false]
    /diagnostics: [diagnostic_msgs/msg/DiagnosticArray, 10, false]
  monitor:
    command: [std_msgs/msg/String, 10, false]
    markers: [visualization_msgs/msg/MarkerArray, 1, true]
    plot/samples: [std_msgs/msg/Float64, 1, true]
    plot/error: [std_msgs/msg/Float64, 1, true]
    plot/disagreement: [std_msgs/msg/Float64, 1, true]
    plot/messages: [std_msgs/msg/Float64, 1, true]
    plot/bytes: [std_msgs/msg/Float64, 1, true]
    plot/sensors: [std_msgs/msg/Float64, 1, true]
    plot/estimates: [std_msgs/msg/Float64MultiArray, 1, true]
services: [s0/accept, s0/reset, s0/save, accept, reset, save]
live:
  topics:
    fleet/faulty: [std_msgs/msg/Bool, 10, false]
    imu/clean: [sensor_msgs/msg/Imu, 512, false]
    fleet/gyro/virtual: [pl_consensus/msg/Reading, 512, false]
    fleet/gyro/virtual/value: [std_msgs/msg/Float64, 512, false]
    fleet/gyro/clean: [pl_consensus/msg/Reading, 512, false]
    fleet/gyro/clean/value: [std_msgs/msg/Float64, 512, false]
    fleet/gyro/verdict: [pl_consensus/msg/Verdict, 512, false]
    fleet/gyro/faulty: [std_msgs/msg/Bool, 10, false]
    fleet/gyro/alarm: [pl_consensus/msg/Alarm, 64, true]
  services: [fleet/accept, fleet/reset, fleet/save, fleet/mute, fleet/unmute, fleet/gyro/accept, fleet/gyro/reset,
    fleet/gyro/save, fleet/gyro/mute, fleet/gyro/unmute]
messages:
  AdmmState: [Sender sender, 'string[] parameters', 'float64[] values', 'float64[] reflections', 'float64[]
      rhos', bool quiet]
  Alarm: [Sender sender, int64 period_ns, string fault, int64 first, int64 last, bool raised, float64
      size, string could_be, float64 level, bool accepted, int64 excerpt_first, 'float64[] readings',
    'float64[] predicted', 'float64[] spreads']
  Combined: [Sender sender, 'string[] parameters', 'float64[] values', 'float64[] std_errors', 'uint64[]
      samples', 'string[] statuses']
  Context: [Sender sender, uint64 samples, 'string[] parameters', 'float64[] values', 'string[] members',
    'float64[] numbers', 'string[] judged', 'float64[] baseline']
  Correction: [Sender sender, 'string[] parameters', 'float64[] values', 'float64[] weights', 'float64[]
      std_errors', 'string[] statuses', uint64 samples]
  InputBatch: ['int64[] slots', 'float64[] values', int64 through, bool last]
  LocalEstimate: [Sender sender, 'string[] parameters', 'float64[] values', 'float64[] std_errors', 'string[]
      statuses', uint64 samples]
  Prediction: [Sender sender, int64 period_ns, 'int64[] slots', 'float64[] readings', 'float64[] predicted',
    'float64[] spreads', 'float64[] surprises', float64 lasting, bool suspect]
  Progress: [Sender sender, uint64 samples, int64 through, bool settled, uint64 revision, uint64 combined,
    'string[] heard', 'uint64[] heard_revisions', 'string[] unheard', 'string[] silent', bool has_input,
    'string[] counters', 'uint64[] counts', uint8 level, string health, uint64 messages_sent, uint64 bytes_sent,
    uint64 reading_bytes]
  Reading: [std_msgs/Header header, string sensor, float64 value]
  Readings: [Sender sender, string model, string method, int64 period_ns, 'int64[] slots', 'float64[]
      values', int64 through, bool last, uint64 fit, uint64 revision, 'string[] waiting_for', uint64 jumps,
    float64 surprise]
  Sender: [string sensor, uint64 boot, uint64 sequence]
  SharedScores: [Sender sender, string receiver, 'string[] parameters', 'int64[] run_starts', 'uint32[]
      run_lengths', 'float32[] values', 'float64[] scales', float64 weight]
  StandIn: [Sender sender, string sensor, float64 spread, bool active, int64 through]
  Verdict: [std_msgs/Header header, string sensor, float64 reading, float64 predicted, float64 spread,
    float64 alarm, string fault, bool suspect]
  Weights: [Sender sender, 'string[] parameters', 'float64[] weights']
launch_files: [euclidean.launch.py, fleet.launch.py, grid.launch.py, robot.launch.py, scale_free.launch.py,
  sensor.launch.py, star.launch.py]
statuses: {OK: ok, KNOWN: known, SAVED: saved, SEPARATED: separated, COLLINEAR: collinear, CONSTANT: constant,
  FEW_SAMPLES: few-samples, NO_DATA: no-data, STALE: stale, NOT_CONVERGED: not-converged}
library:
  Consensus:
    __init__: [self, graph=, model=, method=, penalty=, half_life=, threshold=, drop_outliers=, skip_suspects=,
      sensitivity=, within=]
    fit: [self, X, y=, groups=]
    partial_fit: [self, X, y=, groups=]
    predict: [self, X, return_std=, groups=]
    transform: [self, X, groups=]
    fit_transform: [self, X, y=, groups=]
    get_feature_names_out: [self, input_features=]
    score: [self, X, y=, groups=]
    alarms: [self, X, groups=]
    events: [self, X, groups=]
    get_params: [self, deep=]
    set_params: [self, params]
    estimates_: null
    set_output: [self, transform=]
  Estimate: {parameter: null, value: null, std_error: null, samples: null, status: null}
  Evaluation: {value: null, gradient: null, hessian: null}
  Event: {sensor: null, fault: null, first_row: null, last_row: null, start: null, end: null, size: null,
    could_be: null, alarm: null}
  Family:
    kinds: null
    private_kinds: null
    known_kind: null
    binary: null
    has_memory: null
    has_outliers: null
    storage: null
    link_measure: null
    code_readings: [values, threshold]
    valid_readings: [coded]
    random_model: [network, rng, sigma_pair, sigma_single]
    sampler: [sensors, values]
    is_distribution: [values]
    link_scale: [parameter, values]
    add: [self, rows, weights=]
    loss: [self, penalty]
    predict: [self, values, rows]
    add_table: [models, members, rows]
    add_stretch: [self, rows, weights]
    linear_model: [self, members, latest]
    agreed: [linear, values]
    context: [self]
    discount: [self, factor]
    room: [self]
    fold: [self, theta]
    state: [self]
    restore: [self, state]
    interrupt: [self]
  Forecast: {mean: null, spread: null, log_likelihood: null}
  InputError: {}
  Loss:
    start: [self]
    evaluate: [self, theta]
    scores: [self, theta, rows]
    coarse: [self]
    screen: [self]
    evidence: [self]
    separated: [self, theta, variances, unpenalised]
  Neighbourhood:
    neighbours: null
    members: null
    without: [self, absent]
    __init__: [self, sensor, terms]
  Parameter: {kind: null, sensors: null, label: null, key: null}
  Status: {}
