// Package groupcommit lets concurrent writers share one commit.
package groupcommit

import "sync"

// Queue hands the items that were submitted during one commit to the next commit, all together. It has
// no goroutine and no timer: a lone item is committed at once, by its own submitter.
type Queue[T any] struct {
	// Commit is never called concurrently. It reports back through the items.
	Commit func([]T)

	mu      sync.Mutex
	next    *batch[T]
	running sync.Mutex
}

type batch[T any] struct {
	items []T
	done  chan struct{}
}

// Submit returns once a call of Commit has handled the item.
func (q *Queue[T]) Submit(item T) {
	q.mu.Lock()
	first := q.next == nil
	if first {
		q.next = &batch[T]{done: make(chan struct{})}
	}
	b := q.next
	b.items = append(b.items, item)
	q.mu.Unlock()
	if !first {
		<-b.done
		return
	}

	defer close(b.done)
	q.running.Lock()
	defer q.running.Unlock()
	q.mu.Lock()
	q.next = nil
	q.mu.Unlock()
	q.Commit(b.items)
}
