package delivery

import "context"

// semaphores holds one counting semaphore for each name, for as long as some queue uses it. They are channels, so
// that acquiring one can be part of a select.
type semaphores struct {
	size   int
	byName map[string]*semaphore
}

type semaphore struct {
	slots chan struct{}
	users int
}

// retain returns the semaphore of a name. Each call needs a call of drop.
func (s *semaphores) retain(name string) chan struct{} {
	if s.byName == nil {
		s.byName = map[string]*semaphore{}
	}
	if s.byName[name] == nil {
		s.byName[name] = &semaphore{slots: make(chan struct{}, s.size)}
	}
	s.byName[name].users++
	return s.byName[name].slots
}

func (s *semaphores) drop(name string) {
	s.byName[name].users--
	if s.byName[name].users == 0 {
		delete(s.byName, name)
	}
}

// limits holds the two semaphores that each of a queue's requests must acquire.
type limits struct{ client, host chan struct{} }

// acquire waits for a slot of each semaphore. It reports false if ctx ends first.
func (l limits) acquire(ctx context.Context) bool {
	select {
	case l.client <- struct{}{}:
	case <-ctx.Done():
		return false
	}
	select {
	case l.host <- struct{}{}:
		return true
	case <-ctx.Done():
		<-l.client
		return false
	}
}

// tryAcquire is acquire without waiting. It never overtakes a queue that is waiting.
func (l limits) tryAcquire() bool {
	select {
	case l.client <- struct{}{}:
	default:
		return false
	}
	select {
	case l.host <- struct{}{}:
		return true
	default:
		<-l.client
		return false
	}
}

func (l limits) release() {
	<-l.host
	<-l.client
}
