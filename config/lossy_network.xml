<?xml version="1.0" encoding="UTF-8"?>
<!-- A Fast DDS 3 (Kilted) profile for radio links that lose packets. On every machine:
       export FASTDDS_DEFAULT_PROFILES_FILE=/path/to/lossy_network.xml
     By default a lost packet goes unnoticed for up to three seconds, and so does each lost retry. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>udp</transport_id>
      <type>UDPv4</type>
      <!-- Under the MTU, so that a lost packet costs one fragment and not a whole message. -->
      <maxMessageSize>1400</maxMessageSize>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="lossy" is_default_profile="true">
    <rtps>
      <userTransports><transport_id>udp</transport_id></userTransports>
      <useBuiltinTransports>false</useBuiltinTransports>
      <builtin>
        <!-- With each piece of discovery that it sends again, Fast DDS prompts every other process.
             One packet for each of them would flood the link when a partition heals. -->
        <avoid_builtin_multicast>false</avoid_builtin_multicast>
        <discovery_config>
          <leaseAnnouncement><sec>1</sec></leaseAnnouncement>
        </discovery_config>
      </builtin>
      <!-- ROS 2 matches types by name. Fast DDS 3 would also fetch each one over the link. -->
      <propertiesPolicy>
        <properties>
          <property><name>fastdds.type_propagation</name><value>disabled</value></property>
        </properties>
      </propertiesPolicy>
    </rtps>
  </participant>
  <data_writer profile_name="writer" is_default_profile="true">
    <times><heartbeat_period><sec>0</sec><nanosec>100000000</nanosec></heartbeat_period></times>
    <historyMemoryPolicy>PREALLOCATED_WITH_REALLOC</historyMemoryPolicy>
    <qos><data_sharing><kind>OFF</kind></data_sharing></qos>
  </data_writer>
</profiles>
