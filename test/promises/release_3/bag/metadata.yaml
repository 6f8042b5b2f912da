rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data:
    pl_consensus_period_ns: '100000000'
    pl_consensus_version: '1'
  duration:
    nanoseconds: 59900000000
  files:
  - duration:
      nanoseconds: 59900000000
    message_count: 1800
    path: bag.mcap
    starting_time:
      nanoseconds_since_epoch: 1798164589700000000
  message_count: 1800
  relative_file_paths:
  - bag.mcap
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 1798164589700000000
  storage_identifier: mcap
  topics_with_message_count:
  - message_count: 600
    topic_metadata:
      name: /readings/s0
      offered_qos_profiles: ''
      serialization_format: cdr
      type: pl_consensus/msg/Reading
      type_description_hash: 
        RIHS01_609cd262e2761e44fe0fb85ba49e535b6bfbd45f64d5bfd96613953dd301ddfe
  - message_count: 600
    topic_metadata:
      name: /readings/s1
      offered_qos_profiles: ''
      serialization_format: cdr
      type: pl_consensus/msg/Reading
      type_description_hash: 
        RIHS01_609cd262e2761e44fe0fb85ba49e535b6bfbd45f64d5bfd96613953dd301ddfe
  - message_count: 600
    topic_metadata:
      name: /readings/s2
      offered_qos_profiles: ''
      serialization_format: cdr
      type: pl_consensus/msg/Reading
      type_description_hash: 
        RIHS01_609cd262e2761e44fe0fb85ba49e535b6bfbd45f64d5bfd96613953dd301ddfe
  version: 8
