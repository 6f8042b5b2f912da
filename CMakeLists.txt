cmake_minimum_required(VERSION 3.22)
project(pl_consensus)

option(MESSAGES_ONLY "Build the messages alone, for setup.py" OFF)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

# ROS 2's Python wheels export include folders that they do not ship, and CMake stops on those.
get_directory_property(imported IMPORTED_TARGETS)
list(FILTER imported INCLUDE REGEX "__rosidl_generator_py$")
foreach(target IN LISTS imported)
  get_target_property(folders ${target} INTERFACE_INCLUDE_DIRECTORIES)
  set(present "")
  foreach(folder IN LISTS folders)
    if(EXISTS "${folder}")
      list(APPEND present "${folder}")
    endif()
  endforeach()
  set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${present}")
endforeach()

file(GLOB messages RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" CONFIGURE_DEPENDS msg/*.msg)
rosidl_generate_interfaces(${PROJECT_NAME} ${messages} DEPENDENCIES std_msgs)

if(NOT MESSAGES_ONLY)
  # rosidl installs a Python package of this name, so a second ament_python_install_package would
  # collide with it. Our files go on top, and rosidl's empty __init__.py is replaced at its source.
  set(generated "${CMAKE_CURRENT_BINARY_DIR}/rosidl_generator_py/${PROJECT_NAME}")
  configure_file(${PROJECT_NAME}/__init__.py "${generated}/__init__.py" COPYONLY)
  file(GLOB_RECURSE sources RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" CONFIGURE_DEPENDS
    ${PROJECT_NAME}/*.py ${PROJECT_NAME}/*.xml ${PROJECT_NAME}/*.typed
    ${PROJECT_NAME}/report/assets/*)
  list(FILTER sources EXCLUDE REGEX "^${PROJECT_NAME}/(msg/|__init__.py)")
  foreach(source IN LISTS sources)
    get_filename_component(folder "${source}" DIRECTORY)
    install(FILES "${source}" DESTINATION "${PYTHON_INSTALL_DIR}/${folder}")
  endforeach()

  find_package(Python3 REQUIRED COMPONENTS Interpreter Development.Module)
  Python3_add_library(_kernels MODULE WITH_SOABI kernels/module.cpp)
  target_compile_features(_kernels PRIVATE cxx_std_17)
  # colcon's default build is not optimised.
  target_compile_options(_kernels PRIVATE -O3 -fno-trapping-math)
  install(TARGETS _kernels DESTINATION "${PYTHON_INSTALL_DIR}/${PROJECT_NAME}")

  # The executables start the Python that the messages were built for.
  function(add_script name module function)
    file(CONFIGURE OUTPUT "scripts/${name}" CONTENT
      "#!${Python3_EXECUTABLE}
from ${module} import ${function}

if __name__ == '__main__':
    raise SystemExit(${function}())
")
    file(CHMOD "${CMAKE_CURRENT_BINARY_DIR}/scripts/${name}" PERMISSIONS
      OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
    install(PROGRAMS "${CMAKE_CURRENT_BINARY_DIR}/scripts/${name}" DESTINATION lib/${PROJECT_NAME})
  endfunction()
  add_script(pl-consensus pl_consensus.cli.main main)
  add_script(host pl_consensus.ros.host main)
  foreach(kind sensor source monitor)
    add_script(${kind}_node pl_consensus.ros.host ${kind}_main)
  endforeach()
  install(PROGRAMS "${CMAKE_CURRENT_BINARY_DIR}/scripts/pl-consensus" DESTINATION bin)
  install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)
endif()

if(BUILD_TESTING AND NOT MESSAGES_ONLY)
  find_package(ament_cmake_pytest REQUIRED)
  # It runs in the build folder, so the installed package is tested. PYTHONPATH is for Humble's
  # pytest 6, which ignores `pythonpath` in pyproject.toml. Each test has a timeout of its own too.
  ament_add_pytest_test(pytest test
    APPEND_ENV "PYTHONPATH=${CMAKE_CURRENT_SOURCE_DIR}/test"
    TIMEOUT 3600)
endif()

ament_export_dependencies(rosidl_default_runtime)
ament_package()
