package rig

import (
	"bytes"
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// Server is one swapd process, and its data folder across restarts.
type Server struct {
	// Binary is the one under test, and Verb is "serve", unless set. Change these between starts at will.
	Binary, Verb string
	Args, Env    []string

	Data, URL, AdminURL string
	// App calls the API as the client "app", with every scope.
	App Caller

	t      testing.TB
	cmd    *exec.Cmd
	exited chan struct{}
	output lockedBuffer
}

type lockedBuffer struct {
	mu     sync.Mutex
	buffer bytes.Buffer
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.Write(p)
}

// LocalSinks are the flags that let a server reach the tests' sinks, and retry briskly.
var LocalSinks = []string{"--sink-allow", "127.0.0.0/8", "--sink-allow-http", "--retry-initial", "50ms"}

// New returns a server that has not been started.
func New(t testing.TB, args ...string) *Server {
	s := &Server{
		t: t, Binary: Binary, Verb: "serve", Args: args, Data: filepath.Join(t.TempDir(), "data"),
		URL: "http://" + FreeAddress(), AdminURL: "http://" + FreeAddress(),
	}
	s.App = Caller{T: t, URL: s.URL}
	t.Cleanup(func() {
		s.Kill()
		if checkOutput(t, s.Output()); t.Failed() {
			output := s.Output()
			t.Logf("the end of the output of swapd on %s:\n%s", s.URL, output[max(0, len(output)-3000):])
		}
	})
	return s
}

// Start returns a server that may reach local sinks, and is ready.
func Start(t testing.TB, args ...string) *Server {
	t.Helper()
	s := New(t, slices.Concat(LocalSinks, args)...)
	s.Start()
	s.AwaitReady()
	return s
}

// Launch starts the process, and does not wait for it.
func (s *Server) Launch() {
	s.t.Helper()
	_ = os.Remove(filepath.Join(s.Data, "admin.json"))
	_, listen, _ := strings.Cut(s.URL, "//")
	_, adminListen, _ := strings.Cut(s.AdminURL, "//")
	cmd := commandOf(context.Background(), s.Binary, s.Env, append([]string{s.Verb, "--data", s.Data, "--listen", listen, "--admin-listen", adminListen}, s.Args...)...)
	cmd.Stdout, cmd.Stderr = &s.output, &s.output
	require.NoError(s.t, cmd.Start())
	exited := make(chan struct{})
	s.cmd, s.exited = cmd, exited
	go func() { _ = cmd.Wait(); close(exited) }()
}

// Start launches the process and waits until it listens.
func (s *Server) Start() {
	s.t.Helper()
	s.Launch()
	Await(s.t, "swapd listens", func() bool {
		s.requireRunning()
		_, err := os.Stat(filepath.Join(s.Data, "admin.json"))
		return err == nil
	})
	if s.App.Token == "" && !slices.Contains(s.Args, "--issuer") {
		s.App = s.As("app")
	}
}

// Ready reports what /readyz says.
func (s *Server) Ready() bool {
	response, err := Caller{URL: s.URL, Client: s.App.Client}.Try("GET", "/readyz", "")
	return err == nil && response.Status == 200
}

// AwaitReady waits until answers are fresh.
func (s *Server) AwaitReady() {
	s.t.Helper()
	Await(s.t, "swapd is ready", func() bool {
		s.requireRunning()
		return s.Ready()
	})
}

func (s *Server) requireRunning() {
	if s.Exited() {
		s.t.Fatalf("swapd has exited: %v", s.cmd.ProcessState)
	}
}

// Exited reports whether the process has ended.
func (s *Server) Exited() bool {
	select {
	case <-s.exited:
		return true
	default:
		return false
	}
}

// AwaitExit returns the process's exit status.
func (s *Server) AwaitExit() int {
	s.t.Helper()
	Await(s.t, "swapd exits", s.Exited)
	return s.cmd.ProcessState.ExitCode()
}

// Signal sends the process a signal.
func (s *Server) Signal(signal os.Signal) { _ = s.cmd.Process.Signal(signal) }

// PID returns the process's id.
func (s *Server) PID() int { return s.cmd.Process.Pid }

// Kill is kill -9.
func (s *Server) Kill() {
	if s.cmd != nil {
		s.Signal(os.Kill)
		<-s.exited
	}
}

// Stop sends SIGTERM, and requires a clean exit.
func (s *Server) Stop() {
	s.t.Helper()
	s.Signal(syscall.SIGTERM)
	require.Zero(s.t, s.AwaitExit())
}

// Crash kills the process, starts it again, and waits until it is ready.
func (s *Server) Crash() {
	s.t.Helper()
	s.Kill()
	s.Start()
	s.AwaitReady()
}

// Output returns all that the server's processes have printed.
func (s *Server) Output() string {
	s.output.mu.Lock()
	defer s.output.mu.Unlock()
	return s.output.buffer.String()
}

// AwaitOutput waits until the server has printed text.
func (s *Server) AwaitOutput(text string) {
	s.t.Helper()
	Await(s.t, "swapd prints "+text, func() bool { return strings.Contains(s.Output(), text) })
}

// Try runs a command on the server's data folder.
func (s *Server) Try(stdin string, args ...string) Result {
	s.t.Helper()
	return run(s.t, s.Binary, stdin, s.Env, append(args, "--data", s.Data)...)
}

// Feed is Try for a command that must succeed, and returns its output.
func (s *Server) Feed(stdin string, args ...string) string {
	s.t.Helper()
	result := s.Try(stdin, args...)
	require.Zero(s.t, result.Code, "swapd %v: %s", args, result.Err)
	return strings.TrimSpace(result.Out)
}

// CLI is Feed without input.
func (s *Server) CLI(args ...string) string {
	s.t.Helper()
	return s.Feed("", args...)
}

// As returns a caller with a token that swapd token has made with these flags.
func (s *Server) As(client string, flags ...string) Caller {
	s.t.Helper()
	caller := s.App
	caller.Token = s.CLI(append([]string{"token", "--client", client}, flags...)...)
	return caller
}

// Admin returns a caller of the admin port.
func (s *Server) Admin() Caller {
	s.t.Helper()
	contact, err := os.ReadFile(filepath.Join(s.Data, "admin.json"))
	require.NoError(s.t, err)
	return Caller{T: s.t, URL: s.AdminURL, Token: JSON(contact).Get("token")}
}

// Status returns the server's status.
func (s *Server) Status() JSON {
	s.t.Helper()
	return s.Admin().Post("/admin/v1/status", "").Want(200).Body
}

// AwaitStatus waits until a member of the status has a value.
func (s *Server) AwaitStatus(path, want string) {
	s.t.Helper()
	Await(s.t, "the status has "+path+" "+want, func() bool { return s.Status().Get(path) == want })
}

// Drain waits until every event that is due has been queued and delivered. It sends one of its own through
// the pipeline, so that a test can then say that some other event did not come.
func (s *Server) Drain() {
	s.t.Helper()
	sink, number := NewSink(s.t), Number(90000+int(drains.Add(1)))
	marker := s.As("marker")
	marker.Subscribe("sim", number, sink.URL, "")
	marker.Ingest(Attach(number, 0, 1, time.Now()))
	sink.Await(1)
	s.AwaitStatus("pendingEvents", "0")
}

var drains atomic.Int32
