package detector

import (
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"

	"swapd/internal/ident"
)

func TestARememberedStepIsTheOneThatWouldBeWorkedOut(t *testing.T) {
	random, steps, possible := rand.New(rand.NewPCG(1, 9)), new(runSteps), 0
	anyWord := func(h int) runWord {
		s := anySighting(random, hour(h))
		s.sim, s.device = min(s.sim, 1), min(s.device, 1)
		if s.identifiers() == 0 {
			s.device = 1
		}
		return s.word()
	}
	for range 100_000 {
		words := make([]runWord, 1+random.IntN(maxRun))
		for h := range words {
			words[h] = anyWord(h)
		}
		r, seen := runOf(words), anyWord(maxRun)
		flags := []entryFlags{0, runFlag, longFlag, runFlag | provisionedFlag}[random.IntN(4)]

		got := *steps.find(&r, seen, flags)
		got.key = 0
		if want := newRunStep(r, seen, flags&^runFlag == 0); got != want {
			t.Fatalf("the step is %v, not %v, for %v and %v with flags %b", got, want, words, seen, flags)
		}
		if got.possible {
			possible++
		}
	}
	require.Greater(t, possible, 10_000)
}

func TestARunKeepsItsSightingsUpToTheLatestTimeThatItCanHold(t *testing.T) {
	l := line{
		{at: 1, device: phoneA, marks: startsUnknown},
		{at: maxRunTime - 2, device: phoneA, sim: sim1, marks: ^marks(0)},
		{at: maxRunTime - 1, sim: sim1, marks: continuous},
		{at: maxRunTime, device: phoneA, marks: standsIn},
	}
	for first := range l {
		var e entry
		e.setSightings(l[first:])
		require.Equal(t, l[first:], e.appendSightings(nil))

		var r run
		_, isRun := e.readRun(&r)
		require.True(t, isRun)
		require.Equal(t, len(l)-first, r.length())
		require.Equal(t, []ident.Millis{maxRunTime - 1, maxRunTime - 1, maxRunTime - 1, 0}[first], r.simShown())
	}
}
