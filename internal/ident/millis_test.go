package ident

import (
	"math"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestTheTimeBetweenTwoMomentsDoesNotWrapAround(t *testing.T) {
	const day, years290 = 24 * time.Hour, 290 * 365 * 24 * time.Hour
	now := Now()
	require.Equal(t, day, now.Add(day).Sub(now))
	require.Equal(t, -day, now.Sub(now.Add(day)))
	for _, far := range []Millis{At(time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)), math.MaxInt64} {
		require.Greater(t, far.Sub(now), years290)
		require.Less(t, now.Sub(far), -years290)
	}
}
