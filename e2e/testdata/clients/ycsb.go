package main

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"sync/atomic"

	"github.com/magiconair/properties"
	_ "github.com/pingcap/go-ycsb/db/redis"
	"github.com/pingcap/go-ycsb/pkg/client"
	"github.com/pingcap/go-ycsb/pkg/measurement"
	"github.com/pingcap/go-ycsb/pkg/prop"
	_ "github.com/pingcap/go-ycsb/pkg/workload"
	"github.com/pingcap/go-ycsb/pkg/ycsb"
)

// useYCSB loads the records and runs workloads A, B, C and F from go-ycsb's own directory of workloads.
// It stands in for go-ycsb's command, which links every database that the tool knows.
func useYCSB(address string, args []string) error {
	if len(args) != 1 {
		return errors.New("name go-ycsb's directory")
	}
	for i, name := range []string{"a", "a", "b", "c", "f"} {
		settings, err := properties.LoadFile(filepath.Join(args[0], "workloads", "workload"+name), properties.UTF8)
		if err != nil {
			return err
		}
		settings.Merge(properties.LoadMap(map[string]string{
			"redis.addr": address, prop.ThreadCount: "8", prop.DoTransactions: fmt.Sprint(i > 0),
		}))
		if err := runWorkload(settings); err != nil {
			return fmt.Errorf("workload %s: %w", name, err)
		}
	}
	return nil
}

func runWorkload(settings *properties.Properties) error {
	measurement.InitMeasure(settings)
	workload, err := ycsb.GetWorkloadCreator("core").Create(settings)
	if err != nil {
		return err
	}
	binding, err := ycsb.GetDBCreator("redis").Create(settings)
	if err != nil {
		return err
	}
	db := &checkedDB{DB: binding}
	client.NewClient(settings, workload, client.DbWrapper{DB: db}).Run(context.Background())
	measurement.Output()
	if failure := db.failure.Load(); failure != nil {
		return *failure
	}
	if done, wanted := db.operations.Load(), settings.GetInt64(prop.OperationCount, 1); done < wanted {
		return fmt.Errorf("%d of %d operations ran", done, wanted)
	}
	return db.Close()
}

// checkedDB notices what go-ycsb only counts, and a failed read, for which its binding returns no error.
type checkedDB struct {
	ycsb.DB
	operations atomic.Int64
	failure    atomic.Pointer[error]
}

func (db *checkedDB) note(err error) error {
	db.operations.Add(1)
	if err != nil {
		db.failure.Store(&err)
	}
	return err
}

func (db *checkedDB) Read(ctx context.Context, table, key string, fields []string) (map[string][]byte, error) {
	record, err := db.DB.Read(ctx, table, key, fields)
	if err == nil && (len(record) == 0 || len(record) != len(fields)) {
		err = fmt.Errorf("%s has %d of %d fields", key, len(record), len(fields))
	}
	return record, db.note(err)
}

func (db *checkedDB) Update(ctx context.Context, table, key string, values map[string][]byte) error {
	return db.note(db.DB.Update(ctx, table, key, values))
}

func (db *checkedDB) Insert(ctx context.Context, table, key string, values map[string][]byte) error {
	return db.note(db.DB.Insert(ctx, table, key, values))
}
