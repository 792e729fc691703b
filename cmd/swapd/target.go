package main

import (
	"errors"
	"fmt"
	"io/fs"
	"net"

	"swapd/internal/node"
	"swapd/internal/operate/admin"
	"swapd/internal/storage/store"
)

// folder is the flag of each command that works on a data folder.
type folder struct {
	Data string `default:"./swapd-data" placeholder:"DIR" help:"The server's data folder (./swapd-data)."`
}

// target is the flags that say which server a command is for.
type target struct {
	Folder   folder `embed:""`
	AdminURL string `placeholder:"URL" help:"A server's admin address, in place of --data. Needs SWAPD_ADMIN_TOKEN."`
	KeyFile  string `placeholder:"FILE" help:"The data file's key, if the server is stopped and it has moved."`
}

var errNotRunning = errors.New("no server is running")

// running returns a client for a server that answers.
func (t target) running(s *session) (admin.Client, error) {
	if t.AdminURL != "" {
		token, err := node.Secret("SWAPD_ADMIN_TOKEN")
		if err == nil && token == "" {
			err = usageError{errors.New("--admin-url needs SWAPD_ADMIN_TOKEN")}
		}
		return admin.Client{URL: t.AdminURL, Token: token}, err
	}
	client, err := admin.ReadCredentials(t.Folder.Data)
	if err == nil {
		_, err = admin.GetStatus.Call(s.ctx, client, admin.None{})
	}
	// A server that crashed has left its address behind, and another may have that port by now.
	var refused *net.OpError
	if errors.Is(err, fs.ErrNotExist) || errors.As(err, &refused) || errors.Is(err, admin.ErrToken) {
		err = fmt.Errorf("%w on %s: start one with swapd serve, or name another with --data or --admin-url", errNotRunning, t.Folder.Data)
	}
	return client, err
}

// with lets use reach the server, or its data folder if it is stopped. With create, that need not exist yet.
func (t target) with(s *session, create bool, use func(admin.Client) error) error {
	client, err := t.running(s)
	switch stopped := errors.Is(err, errNotRunning); {
	case stopped && !store.Exists(t.Folder.Data) && !create:
		return fmt.Errorf("%s has no data: start swapd serve on it, or name another folder with --data or a server with --admin-url", t.Folder.Data)
	case stopped:
		if !store.Exists(t.Folder.Data) {
			s.printStderr("Creating the data folder " + t.Folder.Data + ". If this is meant for a server that has one, name it with --data.")
		}
		return node.WithStopped(s.ctx, t.Folder.Data, t.KeyFile, use)
	case err != nil:
		return err
	}
	return use(client)
}

// call carries out one operation on the target.
func call[Request, Response any](s *session, t target, op admin.Operation[Request, Response], request Request) (response Response, err error) {
	err = t.with(s, false, func(client admin.Client) (err error) {
		response, err = op.Call(s.ctx, client, request)
		return err
	})
	return response, err
}

// show carries out an operation, and prints its response as JSON or has forPeople print it.
func show[Request, Response any](s *session, t target, f format, op admin.Operation[Request, Response], request Request, forPeople func(Response) error) error {
	response, err := call(s, t, op, request)
	switch {
	case err != nil:
		return err
	case f.JSON:
		return printJSON(s, response)
	}
	return forPeople(response)
}
