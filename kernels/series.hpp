// Running figures of series, for `regression/running.py`. Time runs along the rows.
#pragma once

#include "matrix.hpp"

// The mean of the last `window` slots, in which a NaN counts as 0. `means` may be the series.
inline void moving_mean(Matrix series, double window, Matrix means) {
  means.expect(series.rows, series.columns);
  const Index lag = std::max(window, 1.0);
  for (Index row = 0; row < series.rows; ++row) {
    double* sums = means[row];
    double sum = 0;
    for (Index slot = 0; slot < series.columns; ++slot) {
      sum += zero_for_nan(series[row][slot]);
      sums[slot] = sum;
    }
    for (Index slot = series.columns - 1; slot >= lag; --slot) sums[slot] -= sums[slot - lag];
    for (Index slot = 0; slot < series.columns; ++slot) sums[slot] /= window;
  }
}

// For each slot: the latest reading, how often it has repeated, and the slots since. The first
// column of each result must hold those before the series, which has one column less.
inline void runs_of_readings(Matrix series, Matrix latest, Matrix repeats, Matrix gaps) {
  for (const Matrix& each : {latest, repeats, gaps}) each.expect(series.rows, series.columns + 1);
  for (Index row = 0; row < series.rows; ++row) {
    for (Index slot = 0; slot < series.columns; ++slot) {
      const double reading = series[row][slot];
      const double before = latest[row][slot];
      const bool is_missing = std::isnan(reading);
      const double repeated = reading == before ? repeats[row][slot] + 1 : 0;
      latest[row][slot + 1] = is_missing ? before : reading;
      repeats[row][slot + 1] = is_missing ? repeats[row][slot] : repeated;
      gaps[row][slot + 1] = is_missing ? gaps[row][slot] + 1 : 0;
    }
  }
}

// For `model/outliers.py`. Here time runs down the columns, in k stretches of equal length. Each
// block of k rows in `figures` (5 k, columns) gets one figure of every stretch: the lowest and the
// highest reading, their number, and the sum and the sum of squares of their offsets from `origin`.
inline void stretch_figures(Matrix rows, Matrix origin, Matrix figures) {
  const Index k = figures.rows / 5;
  const Index columns = rows.columns;
  const Index length = k ? rows.rows / k : 0;
  rows.expect(k * length, columns);
  origin.expect(1, columns);
  figures.expect(5 * k, columns);
  for (Index stretch = 0; stretch < k; ++stretch) {
    double* low = figures[stretch];
    double* high = figures[k + stretch];
    double* count = figures[2 * k + stretch];
    double* sum = figures[3 * k + stretch];
    double* squares = figures[4 * k + stretch];
    for (double* figure : {low, high}) std::fill_n(figure, columns, NAN);
    for (double* figure : {count, sum, squares}) std::fill_n(figure, columns, 0.0);
    for (Index slot = 0; slot < length; ++slot) {
      const double* row = rows[stretch * length + slot];
      for (Index c = 0; c < columns; ++c) {
        low[c] = std::isnan(low[c]) ? row[c] : lesser(low[c], row[c]);
        high[c] = std::isnan(high[c]) ? row[c] : greater(high[c], row[c]);
      }
      for (Index c = 0; c < columns; ++c) count[c] += std::isnan(row[c]) ? 0 : 1;
      for (Index c = 0; c < columns; ++c) {
        const double offset = zero_for_nan(row[c] - origin[0][c]);
        sum[c] += offset;
        squares[c] += offset * offset;
      }
    }
  }
}
