package delivery

import (
	"context"
)

// gates are semaphores by name, which exist while a lane uses them.
type gates struct {
	size   int
	byName map[string]*gate
}

type gate struct {
	slots chan struct{}
	lanes int
}

func (g *gates) join(name string) chan struct{} {
	if g.byName == nil {
		g.byName = map[string]*gate{}
	}
	if g.byName[name] == nil {
		g.byName[name] = &gate{slots: make(chan struct{}, g.size)}
	}
	g.byName[name].lanes++
	return g.byName[name].slots
}

func (g *gates) leave(name string) {
	if g.byName[name].lanes--; g.byName[name].lanes == 0 {
		delete(g.byName, name)
	}
}

// passage is the gates that a lane's requests go through.
type passage struct{ client, host chan struct{} }

// enter waits for its turn, and reports false if ctx ends first.
func (p passage) enter(ctx context.Context) bool {
	select {
	case p.client <- struct{}{}:
	case <-ctx.Done():
		return false
	}
	select {
	case p.host <- struct{}{}:
		return true
	case <-ctx.Done():
		<-p.client
		return false
	}
}

// tryEnter never overtakes a lane that is waiting.
func (p passage) tryEnter() bool {
	select {
	case p.client <- struct{}{}:
	default:
		return false
	}
	select {
	case p.host <- struct{}{}:
		return true
	default:
		<-p.client
		return false
	}
}

func (p passage) leave() {
	<-p.host
	<-p.client
}
