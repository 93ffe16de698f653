package eval

import (
	"maps"
	"slices"

	"gonum.org/v1/gonum/stat"
)

// A Histogram counts how often each value was seen.
type Histogram map[int]int

// Add counts a value some more times.
func (h *Histogram) Add(value, times int) {
	if *h == nil {
		*h = Histogram{}
	}
	(*h)[value] += times
}

// Merge includes another histogram in this one.
func (h *Histogram) Merge(other Histogram) {
	for value, times := range other {
		h.Add(value, times)
	}
}

// Count is the number of values.
func (h Histogram) Count() (count int) {
	for _, times := range h {
		count += times
	}
	return count
}

// Mean is 0 if there are no values.
func (h Histogram) Mean() float64 {
	sum := 0
	for value, times := range h {
		sum += value * times
	}
	return float64(sum) / float64(max(h.Count(), 1))
}

// Quantile returns the least value that a share of all do not exceed.
func (h Histogram) Quantile(share float64) int {
	left := share * float64(h.Count())
	for _, value := range slices.Sorted(maps.Keys(h)) {
		left -= float64(h[value])
		if left <= 0 {
			return value
		}
	}
	return 0
}

// Below returns the share of the values that are less than a limit.
func (h Histogram) Below(limit int) float64 {
	below := 0
	for value, times := range h {
		if value < limit {
			below += times
		}
	}
	return float64(below) / float64(max(h.Count(), 1))
}

// MeanAndDeviation returns the mean of some samples, and their standard deviation.
func MeanAndDeviation(samples []float64) (mean, deviation float64) {
	if len(samples) < 2 {
		return stat.Mean(samples, nil), 0
	}
	return stat.MeanStdDev(samples, nil)
}
