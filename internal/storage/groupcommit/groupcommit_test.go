package groupcommit

import (
	"runtime"
	"slices"
	"sync"
	"testing"
)

func TestItemsSubmittedDuringACommitShareTheNext(t *testing.T) {
	var sizes []int
	var wg sync.WaitGroup
	var q Queue[int]
	waiting := func() int {
		q.mu.Lock()
		defer q.mu.Unlock()
		if q.next == nil {
			return 0
		}
		return len(q.next.items)
	}
	q.Commit = func(items []int) {
		if sizes = append(sizes, len(items)); len(sizes) > 1 {
			return
		}
		for i := range 20 {
			wg.Go(func() { q.Submit(i) })
		}
		for waiting() < 20 {
			runtime.Gosched()
		}
	}
	q.Submit(0)
	wg.Wait()
	if !slices.Equal(sizes, []int{1, 20}) {
		t.Errorf("commits of %v items", sizes)
	}
}
