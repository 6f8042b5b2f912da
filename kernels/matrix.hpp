// Matrices of doubles in rows, and the little linear algebra that the kernels need.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <stdexcept>
#include <vector>

using Index = std::ptrdiff_t;

// A view of a NumPy array, or of an `Owned` matrix. A vector is one row.
struct Matrix {
  double* data = nullptr;
  Index rows = 0;
  Index columns = 0;
  Index stride = 0;

  double* operator[](Index row) const { return data + row * stride; }

  // So many rows from `first` on, and their first columns.
  Matrix part(Index first, Index part_rows, Index part_columns) const {
    const bool fits = first + part_rows <= rows && part_columns <= columns;
    if (first < 0 || part_rows < 0 || part_columns < 0 || !fits) {
      throw std::invalid_argument("a part lies outside its array");
    }
    return {(*this)[first], part_rows, part_columns, stride};
  }

  // Every kernel checks its arguments with this before it touches them.
  void expect(Index expected_rows, Index expected_columns) const {
    if (rows != expected_rows || columns != expected_columns) {
      throw std::invalid_argument("an array has the wrong shape");
    }
  }
};

// A matrix of zeros with its own memory.
struct Owned : Matrix {
  Owned(Index rows, Index columns) : Matrix{nullptr, rows, columns, columns}, cells(rows * columns) {
    data = cells.data();
  }
  Owned(const Owned&) = delete;

  std::vector<double> cells;
};

inline double dot(const double* a, const double* b, Index size) {
  double sum = 0;
  for (Index i = 0; i < size; ++i) sum += a[i] * b[i];
  return sum;
}

// target += factor source
inline void add_scaled(double* target, double factor, const double* source, Index size) {
  for (Index i = 0; i < size; ++i) target[i] += factor * source[i];
}

inline double zero_for_nan(double value) { return std::isnan(value) ? 0 : value; }

// By value, unlike std::max and std::min, whose references keep a loop from being vectorised.
inline double greater(double a, double b) { return a < b ? b : a; }
inline double lesser(double a, double b) { return b < a ? b : a; }
inline double clipped(double value, double most) { return lesser(greater(value, -most), most); }

// Solves C_gg X = B for the members g of a covariance C, by Cholesky's C_gg = L L'.
// A member that the earlier ones determine has a pivot of 0, and is left out.
class Solver {
 public:
  explicit Solver(Index most_members) : lower_(most_members, most_members) {}

  void factor(const Matrix& covariance, const std::vector<Index>& given) {
    size_ = given.size();
    for (Index i = 0; i < size_; ++i) {
      double* row = lower_[i];
      for (Index j = 0; j < i; ++j) {
        row[j] = (covariance[given[i]][given[j]] - dot(row, lower_[j], j)) * lower_[j][j];
      }
      const double pivot = covariance[given[i]][given[i]] - dot(row, row, i);
      row[i] = pivot <= 0 ? 0 : 1 / std::sqrt(pivot);
    }
  }

  // In place, for the first rows of B.
  void solve(const Matrix& right) const {
    for (Index i = 0; i < size_; ++i) {
      for (Index j = 0; j < i; ++j) add_scaled(right[i], -lower_[i][j], right[j], right.columns);
      for (Index c = 0; c < right.columns; ++c) right[i][c] *= lower_[i][i];
    }
    for (Index i = size_ - 1; i >= 0; --i) {
      for (Index c = 0; c < right.columns; ++c) right[i][c] *= lower_[i][i];
      for (Index j = 0; j < i; ++j) add_scaled(right[j], -lower_[i][j], right[i], right.columns);
    }
  }

  // Writes C_gg^-1 into the top left of `inverse`.
  void invert(const Matrix& inverse) const {
    for (Index i = 0; i < size_; ++i) {
      std::fill_n(inverse[i], size_, 0.0);
      inverse[i][i] = 1;
    }
    solve({inverse.data, size_, size_, inverse.stride});
  }

 private:
  Owned lower_;  // L, with the reciprocals on its diagonal.
  Index size_ = 0;
};
