package rig

import (
	"maps"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
)

// Proxy passes TCP connections on, until it is told to misbehave.
type Proxy struct {
	Address string

	mu    sync.Mutex
	conns map[net.Conn]bool // True for one that has been stalled.
	state proxyState
}

type proxyState int

const (
	passing proxyState = iota
	cutting
	stalling
)

// newProxy listens on each key of behind, and passes connections on to its value.
func newProxy(t testing.TB, behind map[string]string) *Proxy {
	p := &Proxy{Address: strings.Join(slices.Sorted(maps.Keys(behind)), ","), conns: map[net.Conn]bool{}}
	var work sync.WaitGroup
	t.Cleanup(func() { p.Cut(); work.Wait() })
	for front, target := range behind {
		listener, err := net.Listen("tcp", front)
		require.NoError(t, err)
		t.Cleanup(func() { _ = listener.Close() })
		work.Go(func() {
			for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
				server, err := net.Dial("tcp", target)
				if err != nil {
					_ = client.Close()
				} else if p.admit(client, server) {
					work.Go(func() { p.copy(server, client) })
					work.Go(func() { p.copy(client, server) })
				}
			}
		})
	}
	return p
}

// SilentAddress returns an address that accepts connections and never answers.
func SilentAddress(t testing.TB) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0") // The kernel accepts for it.
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	return listener.Addr().String()
}

func (p *Proxy) admit(pair ...net.Conn) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, conn := range pair {
		if p.conns[conn] = p.state == stalling; p.state == cutting {
			_ = conn.Close()
		}
	}
	return p.state != cutting
}

func (p *Proxy) copy(to, from net.Conn) {
	defer func() { _, _ = to.Close(), from.Close() }()
	for buffer := make([]byte, 64<<10); ; {
		n, err := from.Read(buffer)
		p.mu.Lock()
		stalled := p.conns[from]
		if err != nil {
			delete(p.conns, from)
		}
		p.mu.Unlock()
		if err != nil {
			return
		}
		if !stalled {
			_, _ = to.Write(buffer[:n]) // The other direction notices a failure.
		}
	}
}

func (p *Proxy) set(state proxyState) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.state = state
	for conn := range p.conns {
		if p.conns[conn] = p.conns[conn] || state == stalling; state == cutting {
			_ = conn.Close()
		}
	}
}

// Cut closes every connection, and each new one.
func (p *Proxy) Cut() { p.set(cutting) }

// Stall swallows all that is sent, as a firewall does that has forgotten its connections. They never recover.
func (p *Proxy) Stall() { p.set(stalling) }

// Mend lets new connections through again.
func (p *Proxy) Mend() { p.set(passing) }
