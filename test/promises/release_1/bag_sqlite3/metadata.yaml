rosbag2_bagfile_information:
  compression_format: ''
  compression_mode: ''
  custom_data:
    pl_consensus_period_ns: '500000000'
    pl_consensus_version: '1'
  duration:
    nanoseconds: 99500000000
  files:
  - duration:
      nanoseconds: 99500000000
    message_count: 600
    path: bag_sqlite3.db3
    starting_time:
      nanoseconds_since_epoch: 1797640268000000000
  message_count: 600
  relative_file_paths:
  - bag_sqlite3.db3
  ros_distro: rosbags
  starting_time:
    nanoseconds_since_epoch: 1797640268000000000
  storage_identifier: sqlite3
  topics_with_message_count:
  - message_count: 200
    topic_metadata:
      name: /readings/hall
      offered_qos_profiles: ''
      serialization_format: cdr
      type: pl_consensus/msg/Reading
      type_description_hash: 
        RIHS01_609cd262e2761e44fe0fb85ba49e535b6bfbd45f64d5bfd96613953dd301ddfe
  - message_count: 200
    topic_metadata:
      name: /readings/living_room_4c1666c3
      offered_qos_profiles: ''
      serialization_format: cdr
      type: pl_consensus/msg/Reading
      type_description_hash: 
        RIHS01_609cd262e2761e44fe0fb85ba49e535b6bfbd45f64d5bfd96613953dd301ddfe
  - message_count: 200
    topic_metadata:
      name: /readings/shed
      offered_qos_profiles: ''
      serialization_format: cdr
      type: pl_consensus/msg/Reading
      type_description_hash: 
        RIHS01_609cd262e2761e44fe0fb85ba49e535b6bfbd45f64d5bfd96613953dd301ddfe
  version: 8
