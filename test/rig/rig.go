// Package rig runs the built binary among real neighbours, all on loopback: a Kafka broker, sinks, a proxy.
// Tests that use it know swapd only as its users do.
package rig

import (
	"bytes"
	"context"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"
)

// Timeout is how long a test waits for something that should happen. It bounds a failure, and measures nothing.
const Timeout = 60 * time.Second

// Binary is the swapd under test, once Main has built it.
var Binary string

// Root returns the repository's folder.
func Root() string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(filepath.Dir(file), "..", "..")
}

// minParallel is how many tests run at once on a small machine. Most of their time goes into waiting for timers.
const minParallel = 4

// Main builds swapd, with the race detector if the tests have it, and runs them.
func Main(m *testing.M) {
	dir, err := os.MkdirTemp("", "swapd-binary-")
	if err != nil {
		panic(err)
	}
	Binary = filepath.Join(dir, "swapd")
	args := []string{"build", "-o", Binary}
	if info, _ := debug.ReadBuildInfo(); slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		args = append(args, "-race")
	} else if !realKafka() && runtime.GOMAXPROCS(0) < minParallel {
		_ = flag.Set("test.parallel", strconv.Itoa(minParallel)) // Only a default: the command line is parsed later.
	}
	build := exec.Command("go", append(args, "./cmd/swapd")...)
	build.Dir, build.Stderr = Root(), os.Stderr
	code := 1
	if build.Run() == nil {
		code = m.Run()
	}
	_ = os.RemoveAll(dir)
	os.Exit(code)
}

// dependOnSources makes go test's cache notice a change to the product, which the tests do not import.
var dependOnSources = sync.OnceFunc(func() {
	for _, dir := range []string{"api", "cmd", "delivery", "detector", "ingest", "internal", "subscriptions", "go.mod"} {
		_ = filepath.WalkDir(filepath.Join(Root(), dir), func(path string, _ fs.DirEntry, _ error) error {
			_, err := os.Stat(path)
			return err
		})
	}
})

// Result is how a command ended.
type Result struct {
	Out, Err string
	Code     int
}

// Command returns swapd with some arguments, in an environment without the user's own SWAPD_ settings.
func Command(ctx context.Context, env []string, args ...string) *exec.Cmd {
	return commandOf(ctx, Binary, env, args...)
}

func commandOf(ctx context.Context, binary string, env []string, args ...string) *exec.Cmd {
	dependOnSources()
	cmd := exec.CommandContext(ctx, binary, args...)
	cmd.Env = slices.DeleteFunc(os.Environ(), func(entry string) bool { return strings.HasPrefix(entry, "SWAPD_") })
	cmd.Env = slices.Concat(cmd.Env, []string{"GORACE=atexit_sleep_ms=0"}, env)
	return cmd
}

// Run runs swapd to its end.
func Run(t testing.TB, stdin string, env []string, args ...string) Result {
	t.Helper()
	return run(t, Binary, stdin, env, args...)
}

func run(t testing.TB, binary, stdin string, env []string, args ...string) Result {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), 2*Timeout)
	defer cancel()
	var out, errOut bytes.Buffer
	cmd := commandOf(ctx, binary, env, args...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(stdin), &out, &errOut
	if err := cmd.Run(); cmd.ProcessState == nil || ctx.Err() != nil {
		t.Fatalf("swapd %v: %v\n%s", args, err, &errOut)
	}
	checkOutput(t, errOut.String())
	return Result{out.String(), errOut.String(), cmd.ProcessState.ExitCode()}
}

func checkOutput(t testing.TB, output string) {
	t.Helper()
	for _, sign := range []string{"DATA RACE", "panic:", "fatal error:"} {
		if at := strings.Index(output, sign); at >= 0 {
			t.Errorf("swapd printed:\n%.6000s", output[at:])
		}
	}
}

// Await waits until holds reports true.
func Await(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(Timeout); !holds(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// WriteFile returns the path of a new temporary file.
func WriteFile(t testing.TB, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// Stamp writes a time as swapd does.
func Stamp(at time.Time) string { return at.UTC().Format("2006-01-02T15:04:05.000Z") }

// Ago returns the time d before now.
func Ago(d time.Duration) time.Time { return time.Now().Add(-d) }

// Number returns the n-th made-up phone number.
func Number(n int) string { return fmt.Sprintf("+4477009%05d", n) }

// Attach returns a record of a line with its n-th made-up phone and SIM. A 0 leaves that one out.
func Attach(number string, phone, sim int, at time.Time) string {
	record := fmt.Sprintf(`{"msisdn":%q,"time":%q`, number, Stamp(at))
	if phone > 0 {
		record += fmt.Sprintf(`,"imei":"35%012d0"`, phone)
	}
	if sim > 0 {
		record += fmt.Sprintf(`,"imsi":"00101%010d"`, sim)
	}
	return record + "}"
}

// Release returns the binary of the last release, or skips the test.
func Release(t testing.TB) string {
	binary := os.Getenv("SWAPD_TEST_RELEASE")
	if binary == "" {
		t.Skip("this needs the last release: see scripts/release-binary.sh")
	}
	return binary
}
