package e2e

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"

	"swapd/test/rig"
)

// limitFileSize makes the kernel refuse the server's writes past a size, as a full disk would.
func limitFileSize(t *testing.T, s *rig.Server, size uint64) {
	require.NoError(t, unix.Prlimit(s.PID(), unix.RLIMIT_FSIZE, &unix.Rlimit{Cur: size, Max: unix.RLIM_INFINITY}, nil))
}

// fillDisk makes every write of the server fail. It reports false on a system where tests cannot do that.
func fillDisk(t *testing.T, s *rig.Server) bool {
	limitFileSize(t, s, 8<<10)
	return true
}

func TestANodeThatCannotStoreAnAttachSaysNoToNobodyAndThenDoubtsItsLine(t *testing.T) {
	t.Parallel()
	s, sink := rig.Start(t), rig.NewSink(t)
	sink.Status(500)
	s.App.Ingest(settled, rig.Attach(other, 1, 1, longAgo))
	s.App.Subscribe("sim", rig.Number(3), sink.URL, "")
	s.App.Ingest(rig.Attach(rig.Number(3), 1, 1, time.Now()))
	sink.AwaitRequests(1)

	limitFileSize(t, s, 8<<10)
	s.App.Post("/ingest/v1/attaches", newPhone(2)+rig.Attach(rig.Number(4), 1, 1, time.Now())).WantError(503, "UNAVAILABLE")
	require.Equal(t, "UNAVAILABLE UNAVAILABLE", answers(s, line))
	awaitReason(t, s, "cannot be written")
	rig.Await(t, "delivery is shown as failing", func() bool { return strings.Contains(s.CLI("status"), "recording deliveries") })
	require.NotContains(t, metricsOf(t, s), "swapd_failing_jobs 0")

	limitFileSize(t, s, unix.RLIM_INFINITY)
	s.AwaitReady()
	require.Equal(t, inDoubt+" false", answers(s, line))
	require.Equal(t, "false false", answers(s, other))
	require.Equal(t, "3", s.Status().Get("lines"))
	s.AwaitStatus("failingJobs", "[]")
}

func TestARefusedPostThatIsSentAgainLeavesNoDoubtHoweverSoonTheNextSwapComes(t *testing.T) {
	t.Parallel()
	s := rig.Start(t)
	s.App.Ingest(settled)
	refused := newPhone(2)
	limitFileSize(t, s, 8<<10)
	s.App.Post("/ingest/v1/attaches", refused).WantError(503, "UNAVAILABLE")
	rig.Await(t, "noting the refusal has failed", func() bool { return strings.Contains(s.CLI("status"), "noting refused attaches") })

	limitFileSize(t, s, unix.RLIM_INFINITY)
	rig.Await(t, "the post is accepted", func() bool { return s.App.Post("/ingest/v1/attaches", refused).Status == 200 })
	swapped := time.Now()
	s.App.Ingest(rig.Attach(line, 3, 1, swapped))
	s.AwaitReady()
	require.Equal(t, rig.Stamp(swapped), s.App.Date("device", line))
}
