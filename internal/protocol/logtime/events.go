package logtime

type event uint8

const (
	readingProposed event = iota
	readingApplied
	malformedReading
	valueParked
	parkingFull
	clocksDisagreed
	machineWoken
)

var eventNames = []string{
	readingProposed:  "clock_readings_proposed",
	readingApplied:   "clock_readings_applied",
	malformedReading: "malformed_values",
	valueParked:      "values_parked",
	parkingFull:      "drop_parking_full",
	clocksDisagreed:  "clocks_disagreed",
	machineWoken:     "machine_wakes",
}
