// The range and the moments of sound readings, for `model/outliers.py`. Time runs down the columns.
#pragma once

#include "matrix.hpp"

enum Field { kLow, kHigh, kReadings, kMean, kSquares, kChanges, kFields };

// `Extent._grown`, from the extent `before` (6, columns). `rows` are k stretches of equal length, and
// `taken` are the same with NaN for the readings that do not count. Each block of k rows in `after`
// (6 k, columns) gets one field of the extent after each stretch.
inline void grown_extents(Matrix rows, Matrix taken, Matrix before, Matrix after) {
  const Index k = after.rows / kFields;
  const Index columns = rows.columns;
  const Index length = k ? rows.rows / k : 0;
  for (const Matrix& each : {rows, taken}) each.expect(k * length, columns);
  before.expect(kFields, columns);
  after.expect(kFields * k, columns);

  const auto copy_of = [&](Field field) { return std::vector(before[field], before[field] + columns); };
  std::vector low = copy_of(kLow), high = copy_of(kHigh), origin = copy_of(kMean);
  std::vector readings = copy_of(kReadings), changes = copy_of(kChanges);
  std::vector<double> sum(columns), squares(columns), last(columns);
  // Sums about a point within the range lose no digits. A new column takes its first reading.
  for (Index c = 0; c < columns; ++c) {
    if (readings[c] > 0) continue;
    Index first = 0;
    while (first < taken.rows && std::isnan(taken[first][c])) ++first;
    origin[c] = first < taken.rows ? taken[first][c] : 0;
    low[c] = high[c] = origin[c];
  }

  for (Index stretch = 0; stretch < k; ++stretch) {
    std::fill(last.begin(), last.end(), NAN);
    // A few short loops, which the compiler can do several columns at a time.
    for (Index slot = stretch * length; slot < (stretch + 1) * length; ++slot) {
      const double* row = rows[slot];
      const double* value = taken[slot];
      for (Index c = 0; c < columns; ++c) {
        low[c] = lesser(low[c], value[c]);
        high[c] = greater(high[c], value[c]);
      }
      for (Index c = 0; c < columns; ++c) readings[c] += std::isnan(value[c]) ? 0 : 1;
      for (Index c = 0; c < columns; ++c) {
        const double offset = zero_for_nan(value[c] - origin[c]);
        sum[c] += offset;
        squares[c] += offset * offset;
      }
      for (Index c = 0; c < columns; ++c) changes[c] += std::abs(value[c] - last[c]) > 0 ? 1 : 0;
      for (Index c = 0; c < columns; ++c) {
        const double reading = row[c], earlier = last[c];
        last[c] = std::isnan(reading) ? earlier : reading;
      }
    }
    for (Index c = 0; c < columns; ++c) {
      const auto field = [&](Field which) -> double& { return after[which * k + stretch][c]; };
      const double shift = sum[c] / greater(readings[c], 1);
      const bool has_begun = readings[c] > 0;
      field(kLow) = has_begun ? low[c] : 0;
      field(kHigh) = has_begun ? high[c] : 0;
      field(kReadings) = readings[c];
      field(kMean) = origin[c] + shift;
      field(kSquares) = greater(before[kSquares][c] + squares[c] - shift * sum[c], 0);
      field(kChanges) = changes[c];
    }
  }
}
