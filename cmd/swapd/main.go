// Command swapd detects changes of phone and SIM in a mobile network's attach records, answers CAMARA's
// queries about them, and tells subscribers.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"reflect"
	"strings"
	"syscall"
	"time"

	"github.com/alecthomas/kong"

	"swapd/internal/node"
)

const (
	exitFailure = 1
	exitUsage   = 2
)

type commands struct {
	Serve serveCommand `cmd:"" help:"Run the service."`
	Demo  demoCommand  `cmd:"" help:"Run the service with a broker, probes and a sink of its own."`

	Client   clientCommand   `cmd:"" help:"Manage API clients."`
	Token    tokenCommand    `cmd:"" help:"Print an access token, for trying things."`
	Import   importCommand   `cmd:"" help:"Load files of attaches, SIMs, subscribers or consents."`
	Sample   sampleCommand   `cmd:"" help:"Look at a topic or a file, and print the flags that read it."`
	Campaign campaignCommand `cmd:"" help:"Manage sponsored-data campaigns."`

	Status     statusCommand     `cmd:"" help:"Show freshness, lag and the outbox."`
	Line       lineCommand       `cmd:"" help:"Show a line's phones, SIMs and subscriptions."`
	Rejects    rejectsCommand    `cmd:"" help:"Show the latest rejected and partial records."`
	Deliveries deliveriesCommand `cmd:"" help:"Show events, and the attempts to deliver them."`
	Replay     replayCommand     `cmd:"" help:"Send dead letters again, under their original ids."`
	AcceptGap  acceptGapCommand  `cmd:"" help:"Answer again although records were lost, or a source has failed."`
	Erase      eraseCommand      `cmd:"" help:"Remove a line and everything about it."`
	Console    consoleCommand    `cmd:"" help:"Print a link that signs in to the web console."`

	Key     keyCommand     `cmd:"" help:"Manage the key of the data file and the cluster."`
	Backup  backupCommand  `cmd:"" help:"Save a consistent copy of the data, while the server runs."`
	Restore restoreCommand `cmd:"" help:"Make a backup the data of a stopped folder."`
	Compact compactCommand `cmd:"" help:"Shrink a stopped folder's data file, and drop what was deleted."`
	Version versionCommand `cmd:"" help:"Print the version."`
}

// session is what every command runs with.
type session struct {
	ctx      context.Context //nolint:containedctx // It is how kong hands it to commands.
	in       io.Reader
	out, err io.Writer
}

// usageError is a mistake in the command line that parsing cannot see.
type usageError struct{ error }

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // A second signal ends the process at once.
	os.Exit(run(&session{ctx, os.Stdin, os.Stdout, os.Stderr}, os.Args[1:]))
}

func run(s *session, args []string) int {
	parser := kong.Must(&commands{}, kong.Name("swapd"), kong.DefaultEnvars("SWAPD"), kong.Writers(s.out, s.err),
		kong.Description("Device and SIM swap detection for mobile operators. Start with: swapd demo"),
		kong.TypeMapper(reflect.TypeFor[time.Duration](), kong.MapperFunc(decodeDuration)),
		kong.ConfigureHelp(kong.HelpOptions{Compact: true, NoExpandSubcommands: true, WrapUpperBound: 120}))
	if len(args) == 0 {
		args = []string{"--help"}
	} else if args[0] == "--version" {
		args[0] = "version"
	}
	command, err := parser.Parse(args)
	if err != nil {
		err = usageError{err}
	} else {
		err = command.Run(s)
	}
	if err == nil {
		return 0
	}
	s.printError(err)
	if errors.As(err, &usageError{}) {
		s.printStderr("Run swapd --help, or swapd COMMAND --help.")
		return exitUsage
	}
	return exitFailure
}

// printError gives each of several errors a line of its own.
func (s *session) printError(err error) {
	if joined, ok := err.(interface{ Unwrap() []error }); ok && strings.Contains(err.Error(), "\n") {
		for _, one := range joined.Unwrap() {
			s.printError(one)
		}
		return
	}
	s.printStderr("swapd: " + strings.ReplaceAll(err.Error(), "\n", "; "))
}

type versionCommand struct{}

func (versionCommand) Run(s *session) error {
	_, err := fmt.Fprintln(s.out, "swapd", node.Version())
	return err
}
