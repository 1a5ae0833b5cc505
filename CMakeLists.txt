cmake_minimum_required(VERSION 3.21)
project(observer_nodes)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(std_msgs REQUIRED)

# CMake stops at an exported include folder that is absent, or that lies in the source tree. The ROS wheels name
# those of the machine that built them, and our own messages that of a NumPy which may be in a local environment.
function(drop_unusable_includes target)
  get_target_property(folders ${target} INTERFACE_INCLUDE_DIRECTORIES)
  set(usable "")
  foreach(folder IN LISTS folders)
    cmake_path(IS_PREFIX CMAKE_CURRENT_SOURCE_DIR "${folder}" is_local)
    if(EXISTS "${folder}" AND NOT is_local)
      list(APPEND usable "${folder}")
    endif()
  endforeach()
  set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${usable}")
endfunction()

rosidl_generate_interfaces(${PROJECT_NAME} msg/ObserverStatus.msg msg/State.msg DEPENDENCIES std_msgs)

get_directory_property(imported IMPORTED_TARGETS)
get_directory_property(own BUILDSYSTEM_TARGETS)
foreach(target IN LISTS imported own)
  if(target MATCHES "__rosidl_generator_py$")
    drop_unusable_includes(${target})
  endif()
endforeach()

# The messages have claimed the Python package, so ament_python_install_package cannot: the code joins them.
# They bring an empty __init__.py. Making it ours leaves no doubt which of the two gets installed.
configure_file(${PROJECT_NAME}/__init__.py rosidl_generator_py/${PROJECT_NAME}/__init__.py COPYONLY)
ament_get_python_install_dir(site_packages)
install(DIRECTORY ${PROJECT_NAME}/ config DESTINATION "${site_packages}/${PROJECT_NAME}" PATTERN "*.pyc" EXCLUDE)
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN "*.pyc" EXCLUDE)

# With --symlink-install an executable is a link to this script, which must therefore have the run bit itself.
function(add_python_executable name module)
  set(script "${CMAKE_CURRENT_BINARY_DIR}/executables/${name}")
  configure_file(cmake/executable.py.in "${script}" @ONLY FILE_PERMISSIONS
    OWNER_READ OWNER_WRITE OWNER_EXECUTE GROUP_READ GROUP_EXECUTE WORLD_READ WORLD_EXECUTE)
  foreach(destination lib/${PROJECT_NAME} ${ARGN})
    install(PROGRAMS "${script}" DESTINATION ${destination})
  endforeach()
endfunction()

add_python_executable(observer-nodes observer_nodes.cli bin)
add_python_executable(observer observer_nodes.ros.observer_node)
add_python_executable(ekf_node observer_nodes.ros.ekf_node)
add_python_executable(ukf_node observer_nodes.ros.ukf_node)
add_python_executable(navigation observer_nodes.ros.navigation_node)
add_python_executable(radio observer_nodes.ros.radio_node)
add_python_executable(sensing observer_nodes.ros.sensing_node)
add_python_executable(simulator observer_nodes.ros.simulator_node)

ament_export_dependencies(rosidl_default_runtime)
ament_package(CONFIG_EXTRAS cmake/compile_settings.cmake)
