# Builds the compiled core, cmp_gym._core. pip runs this through scikit-build-core; `make` runs it for a checkout.
cmake_minimum_required(VERSION 3.20)
project(cmp_gym LANGUAGES CXX)

option(CMP_GYM_STRICT "Treat warnings as errors" OFF)
set(CMP_GYM_SANITIZE "" CACHE STRING "Sanitizers, such as address,undefined or thread")
set(CMP_GYM_BUILDS "" CACHE STRING "Which of baseline and avx2 to build; by default, all that the processor family has")

if(CMAKE_CXX_COMPILER_ID STREQUAL "MSVC")
  message(FATAL_ERROR "cmp-gym's core needs GCC or Clang. On Windows, set CMAKE_GENERATOR_TOOLSET=ClangCL.")
endif()
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_SCAN_FOR_MODULES OFF)
set(CMAKE_CXX_VISIBILITY_PRESET hidden)
set(CMAKE_POSITION_INDEPENDENT_CODE ON)

find_package(Threads REQUIRED)
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
execute_process(COMMAND "${Python_EXECUTABLE}" -m nanobind --cmake_dir OUTPUT_VARIABLE nanobind_ROOT
                OUTPUT_STRIP_TRAILING_WHITESPACE)
find_package(nanobind CONFIG REQUIRED)

set(core "${CMAKE_CURRENT_SOURCE_DIR}/cmp_gym/core")
file(GLOB_RECURSE model CONFIGURE_DEPENDS "${core}/*.cpp")
file(GLOB binding CONFIGURE_DEPENDS "${core}/binding/*.cpp")
list(REMOVE_ITEM model ${binding})

# Without fused multiply-add, every build gives the same bits.
set(options -ffp-contract=off -fno-math-errno -fno-trapping-math -fno-tree-slp-vectorize -Wall -Wextra -Wfloat-conversion
            -Wno-missing-field-initializers)
if(CMP_GYM_STRICT)
  list(APPEND options -Werror)
endif()
if(CMP_GYM_SANITIZE)
  add_compile_options(-fsanitize=${CMP_GYM_SANITIZE} -fno-sanitize-recover=all -g1 -D_GLIBCXX_ASSERTIONS)
  list(APPEND options -O1)  # at -O3, instrumented code takes minutes to compile
  add_link_options(-fsanitize=${CMP_GYM_SANITIZE})
endif()

set(builds ${CMP_GYM_BUILDS})
if(NOT builds)
  set(builds baseline)
  if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64" AND NOT APPLE)
    list(APPEND builds avx2)
  endif()
endif()

foreach(build IN LISTS builds)
  set(own_options ${options})
  if(build STREQUAL "avx2")
    list(APPEND own_options -mavx2 -mbmi -mbmi2 -mlzcnt -mpopcnt -mtune=haswell)
  endif()
  if(MSVC)
    list(TRANSFORM own_options PREPEND "/clang:")
  endif()

  # The model is compiled as one unit, so that the parts of a time step are inlined into each other.
  add_library(${build}_model OBJECT ${model})
  target_include_directories(${build}_model PUBLIC "${core}")
  target_compile_options(${build}_model PUBLIC ${own_options})
  target_link_libraries(${build}_model PUBLIC Threads::Threads)

  nanobind_add_module(${build} NB_SUPPRESS_WARNINGS ${binding})
  target_compile_definitions(${build} PRIVATE CMP_GYM_MODULE_NAME=${build})
  target_link_libraries(${build} PRIVATE ${build}_model)
  target_compile_options(${build} PRIVATE $<$<NOT:$<BOOL:${MSVC}>>:-O1>)  # nothing in the binding is hot
  set_target_properties(${build} ${build}_model PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  install(TARGETS ${build} LIBRARY DESTINATION cmp_gym/_core)
endforeach()

# Data, not import packages: other projects own these three names.
if(SKBUILD_STATE STREQUAL "wheel")
  install(DIRECTORY envs agents configs DESTINATION cmp_gym/_data
          PATTERN checkpoint.pt EXCLUDE PATTERN tensorboard EXCLUDE PATTERN .lock EXCLUDE)
endif()
