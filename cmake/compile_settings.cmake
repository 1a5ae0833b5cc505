# observer_nodes_compile_settings(FILE... [GENERIC])
#
# Checks settings files when a package is built, and installs their machine code with it. A node finds that code
# wherever the package is sourced, and only reads it. With GENERIC, or -DOBSERVER_NODES_GENERIC=ON, the code runs on
# every processor of this architecture. Call it once, before ament_package().
function(observer_nodes_compile_settings)
  cmake_parse_arguments(PARSE_ARGV 0 ARG "GENERIC" "" "")
  if(NOT ARG_UNPARSED_ARGUMENTS)
    message(FATAL_ERROR "observer_nodes_compile_settings needs a settings file, such as config/robot.yaml.")
  endif()
  set(name observer_nodes_cache)  # as in observer_nodes/compiler/cache.py
  if(TARGET ${PROJECT_NAME}_${name})
    message(FATAL_ERROR "observer_nodes_compile_settings is called twice. Give all the files in one call.")
  endif()
  set(folder "${CMAKE_CURRENT_BINARY_DIR}/${name}")

  # Code that was found in a sourced package, such as this one's last install, would be missing from the folder.
  set(environment --unset=AMENT_PREFIX_PATH --unset=OBSERVER_NODES_UNCOMPILED "OBSERVER_NODES_CACHE=${folder}")
  if(ARG_GENERIC OR OBSERVER_NODES_GENERIC)
    list(APPEND environment --unset=NUMBA_CPU_FEATURES NUMBA_CPU_NAME=generic)
  endif()
  set(program "${observer_nodes_DIR}/../../../lib/observer_nodes/observer-nodes")
  set(commands "")
  foreach(file IN LISTS ARG_UNPARSED_ARGUMENTS)
    get_filename_component(path "${file}" ABSOLUTE)
    if(NOT EXISTS "${path}")
      message(FATAL_ERROR "observer_nodes_compile_settings: there is no ${path}. Give a path from CMakeLists.txt.")
    endif()
    list(APPEND commands COMMAND "${CMAKE_COMMAND}" -E env ${environment} "${program}" check "${path}")
  endforeach()

  # It runs at every build, since only the cache's key knows all that the code depends on. That takes seconds.
  add_custom_target(${PROJECT_NAME}_${name} ALL ${commands} COMMENT "Compiling the observers' settings" VERBATIM)
  install(DIRECTORY "${folder}" DESTINATION share/${PROJECT_NAME} PATTERN ".*" EXCLUDE)
  ament_index_register_resource(${name})
endfunction()
