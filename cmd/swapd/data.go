package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/dustin/go-humanize"

	"swapd/internal/node"
	"swapd/internal/operate/admin"
	"swapd/internal/storage/store"
)

type backupCommand struct {
	File   string `arg:"" help:"Where to save it."`
	Force  bool   `help:"Replace a file that is there."`
	Target target `embed:""`
}

func (backupCommand) Help() string {
	return "A backup opens only with its key: swapd.key, or SWAPD_CLUSTER_KEY in a cluster. Keep that too, apart from it. Example:\n\n" +
		"\tswapd backup /backups/swapd-monday.bak"
}

func (c *backupCommand) Run(s *session) error {
	if _, err := os.Stat(c.File); err == nil && !c.Force {
		return fmt.Errorf("%s exists: choose another name, or use --force", c.File)
	}
	return c.Target.with(s, false, func(client admin.Client) error {
		backup, err := client.Backup(s.ctx)
		if err != nil {
			return err
		}
		if err := errors.Join(store.SaveBackup(c.File, backup), backup.Close()); err != nil {
			return err
		}
		return s.println("Saved and verified " + c.File + ". It opens only with its key, which is not in it.")
	})
}

type restoreCommand struct {
	File    string `arg:"" help:"The backup."`
	Force   bool   `help:"Replace the data that the folder has."`
	KeyFile string `placeholder:"FILE" help:"The backup's key, to check, if it is not the one that the server has."`
	Folder  folder `embed:""`
}

func (restoreCommand) Help() string {
	return "Before anything is replaced, the backup is verified and its key is checked. Example:\n\n\tswapd restore /backups/swapd-monday.bak --data /var/lib/swapd"
}

func (c *restoreCommand) Run(s *session) error {
	if store.Exists(c.Folder.Data) && !c.Force {
		return fmt.Errorf("%s has data already: restore into another folder, or use --force to replace it", c.Folder.Data)
	}
	backup, err := os.Open(c.File)
	if err != nil {
		return err
	}
	if err := errors.Join(node.Restore(c.Folder.Data, c.KeyFile, backup), backup.Close()); err != nil {
		return fmt.Errorf("restore %s: %w", c.File, err)
	}
	return errors.Join(
		s.println("Restored into "+c.Folder.Data+". Start the server with the key that the backup was made under."),
		s.println("Swaps since the backup are gone, unless Kafka still has their records. Import or post the others again."),
		s.println("Subscriptions, watchlist changes, endpoints and clients since then are gone too: tell your clients to make them again."),
		s.println("Erasures, refusals of consent, and removals and rotations of clients since then are undone: repeat them."),
		s.println("A node of a cluster reads all of these again from the cluster's topics."),
	)
}

type compactCommand struct {
	Folder folder `embed:""`
}

func (compactCommand) Help() string {
	return "It needs as much free disk as the data takes. Example:\n\n\tswapd compact --data /var/lib/swapd"
}

func (c *compactCommand) Run(s *session) error {
	if !store.Exists(c.Folder.Data) {
		return fmt.Errorf("%s has no data: name the folder with --data", c.Folder.Data)
	}
	before, after, err := node.Compact(s.ctx, c.Folder.Data)
	if err != nil {
		return err
	}
	return s.println("Compacted from " + humanize.Bytes(uint64(before)) + " to " + humanize.Bytes(uint64(after)) + ".")
}
