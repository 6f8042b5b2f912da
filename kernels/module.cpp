// `pl_consensus._kernels`: the loops over slots that NumPy cannot do at once.
//
// A kernel takes numbers, and arrays of float64 whose rows are contiguous. It writes its results into
// arrays that it is given. Other threads run meanwhile.
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include <cstring>
#include <exception>
#include <tuple>
#include <utility>

#include "extent.hpp"
#include "kalman.hpp"
#include "regression.hpp"
#include "series.hpp"
#include "statistics.hpp"

namespace {

// Holds one argument for as long as a kernel runs.
class Argument {
 public:
  ~Argument() { PyBuffer_Release(&buffer_); }

  template <class Type>
  Type take(PyObject* object) {
    if constexpr (std::is_same_v<Type, double>) {
      const double number = PyFloat_AsDouble(object);
      if (PyErr_Occurred()) throw std::invalid_argument("a number is needed");
      return number;
    } else {
      return matrix(object);
    }
  }

 private:
  Matrix matrix(PyObject* object) {
    if (PyObject_GetBuffer(object, &buffer_, PyBUF_RECORDS_RO) != 0 ||
        std::strcmp(buffer_.format, "d") != 0 || buffer_.ndim < 1 || buffer_.ndim > 2) {
      throw std::invalid_argument("a vector or a matrix of float64 is needed");
    }
    constexpr Index cell = sizeof(double);
    const int last = buffer_.ndim - 1;
    if (buffer_.len && buffer_.shape[last] > 1 && buffer_.strides[last] != cell) {
      throw std::invalid_argument("an array's rows must be contiguous");
    }
    const Index rows = last ? buffer_.shape[0] : 1;
    return {static_cast<double*>(buffer_.buf), rows, buffer_.shape[last], buffer_.strides[0] / cell};
  }

  Py_buffer buffer_{};
};

struct WithoutTheLock {
  PyThreadState* state = PyEval_SaveThread();
  ~WithoutTheLock() { PyEval_RestoreThread(state); }
};

// With glibc on x86-64, each kernel is also compiled for AVX2, which is used where there is one.
// That has no fused multiply-add, so the results are the same.
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define FOR_EACH_PROCESSOR __attribute__((flatten, target_clones("avx2", "default")))
#else
#define FOR_EACH_PROCESSOR
#endif

// Returns the error, if any, since GCC lets no exception out of a function that has clones.
template <auto kernel, class... Types>
FOR_EACH_PROCESSOR std::exception_ptr error_of(Types... values) {
  try {
    kernel(values...);
  } catch (...) {
    return std::current_exception();
  }
  return nullptr;
}

template <auto kernel, class... Types, std::size_t... Places>
void run(void (*)(Types...), PyObject* given, std::index_sequence<Places...>) {
  if (PyTuple_Size(given) != sizeof...(Types)) {
    throw std::invalid_argument("the number of arguments is wrong");
  }
  Argument held[sizeof...(Types)];
  std::tuple<Types...> values{held[Places].template take<Types>(PyTuple_GetItem(given, Places))...};
  WithoutTheLock unlocked;
  const std::exception_ptr error = error_of<kernel, Types...>(std::get<Places>(values)...);
  if (error) std::rethrow_exception(error);
}

template <class... Types>
constexpr auto places_of(void (*)(Types...)) {
  return std::index_sequence_for<Types...>();
}

template <auto kernel>
PyObject* call(PyObject*, PyObject* given) {
  try {
    run<kernel>(kernel, given, places_of(kernel));
  } catch (const std::bad_alloc&) {
    return PyErr_NoMemory();
  } catch (const std::exception& error) {
    return PyErr_Format(PyExc_TypeError, "%s", error.what());
  }
  Py_RETURN_NONE;
}

PyMethodDef kernels[] = {
    {"kalman_forward", call<kalman_forward>, METH_VARARGS, nullptr},
    {"kalman_backward", call<kalman_backward>, METH_VARARGS, nullptr},
    {"regress", call<regress>, METH_VARARGS, nullptr},
    {"novelty", call<novelty>, METH_VARARGS, nullptr},
    {"features", call<features>, METH_VARARGS, nullptr},
    {"offsets_from", call<offsets_from>, METH_VARARGS, nullptr},
    {"exponential_means", call<exponential_means>, METH_VARARGS, nullptr},
    {"moving_mean", call<moving_mean>, METH_VARARGS, nullptr},
    {"weighted_rows", call<weighted_rows>, METH_VARARGS, nullptr},
    {"means_of", call<means_of>, METH_VARARGS, nullptr},
    {"runs_of_readings", call<runs_of_readings>, METH_VARARGS, nullptr},
    {"situation", call<situation>, METH_VARARGS, nullptr},
    {"statistic_levels", call<statistic_levels>, METH_VARARGS, nullptr},
    {"grown_extents", call<grown_extents>, METH_VARARGS, nullptr},
    {},
};

PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_kernels", nullptr, 0, kernels, {}, {}, {}, {}};

}  // namespace

PyMODINIT_FUNC PyInit__kernels() { return PyModule_Create(&definition); }
