<!--
  SDSU validation of Loma Prieta, with spatial correlation.
  A name that starts with REPLACE is a placeholder. The other names, and GPGof's 120 km cutoff, may
  differ in your release of the validation package. The sure way is to generate the workflow with
  run_bbp.py -g, and then to run: bbp-spatialcorr workflow add
-->
<BBP_Run_Specification>
	<Validation_Run event="LOMAP" input_station_file="$BBP_INSTALL_VAL/REPLACE_package/common/REPLACE_stations.stl" version="22.4.0"/>
	<BBP_Modules>
		<BBP_Module>
			<name>Genslip</name>
			<staged_files>
				<file>$BBP_INSTALL_GF/NOCAL500/gp/REPLACE_velocity_model.fk1d</file>
				<file>$BBP_INSTALL_VAL/REPLACE_package/common/REPLACE_source.src</file>
			</staged_files>
			<arguments>
				<argument type="str">REPLACE_velocity_model.fk1d</argument>
				<argument type="str">REPLACE_source.src</argument>
				<argument type="str">REPLACE_source.srf</argument>
				<argument type="str">NOCAL500</argument>
			</arguments>
		</BBP_Module>
		<BBP_Module>
			<name>Jbsim</name>
			<staged_files>
				<file>$BBP_INSTALL_GF/NOCAL500/gp/REPLACE_velocity_model.fk1d</file>
				<file>$BBP_INSTALL_VAL/REPLACE_package/common/REPLACE_source.src</file>
				<file>$BBP_INSTALL_VAL/REPLACE_package/common/REPLACE_stations.stl</file>
			</staged_files>
			<arguments>
				<argument type="str">REPLACE_velocity_model.fk1d</argument>
				<argument type="str">REPLACE_source.src</argument>
				<argument type="str">REPLACE_source.srf</argument>
				<argument type="str">REPLACE_stations.stl</argument>
				<argument type="str">NOCAL500</argument>
			</arguments>
		</BBP_Module>
		<BBP_Module>
			<name>BBToolbox</name>
			<staged_files>
				<file>$BBP_INSTALL_GF/NOCAL500/sdsu/REPLACE_sdsu_velocity_model.txt</file>
				<file>$BBP_INSTALL_VAL/REPLACE_package/common/REPLACE_source.src</file>
				<file>$BBP_INSTALL_VAL/REPLACE_package/common/REPLACE_stations.stl</file>
			</staged_files>
			<arguments>
				<argument type="str"></argument>
				<argument type="str">REPLACE_sdsu_velocity_model.txt</argument>
				<argument type="str">REPLACE_source.src</argument>
				<argument type="str">REPLACE_source.srf</argument>
				<argument type="str">REPLACE_stations.stl</argument>
				<argument type="str">NOCAL500</argument>
			</arguments>
		</BBP_Module>
		<BBP_Module>
			<name>SpatialCorrelation</name>
			<staged_files>
				<file>$BBP_INSTALL_VAL/REPLACE_package/common/REPLACE_stations.stl</file>
				<file>$BBP_INSTALL_VAL/REPLACE_package/common/REPLACE_source.src</file>
			</staged_files>
			<arguments>
				<argument type="str">REPLACE_stations.stl</argument>
				<argument type="str">REPLACE_source.src</argument>
			</arguments>
			<keyword_arguments>
				<keyword_argument keyword="target" type="str">hybrid</keyword_argument>
			</keyword_arguments>
		</BBP_Module>
		<BBP_Module>
			<name>WccSiteamp</name>
			<staged_files>
				<file>$BBP_INSTALL_VAL/REPLACE_package/common/REPLACE_stations.stl</file>
			</staged_files>
			<arguments>
				<argument type="str">REPLACE_stations.stl</argument>
				<argument type="str">SDSU</argument>
				<argument type="str">NOCAL500</argument>
			</arguments>
		</BBP_Module>
		<BBP_Module>
			<name>RotD100</name>
			<staged_files>
				<file>$BBP_INSTALL_VAL/REPLACE_package/common/REPLACE_stations.stl</file>
			</staged_files>
			<arguments>
				<argument type="str">REPLACE_stations.stl</argument>
			</arguments>
		</BBP_Module>
		<BBP_Module>
			<name>ObsSeismograms</name>
			<staged_files>
				<file>$BBP_INSTALL_VAL/REPLACE_package/common/REPLACE_stations.stl</file>
			</staged_files>
			<arguments>
				<argument type="str">REPLACE_stations.stl</argument>
				<argument type="str">$BBP_INSTALL_VAL/REPLACE_package/obs/Acc</argument>
				<argument type="str">acc_peer</argument>
				<argument type="str"></argument>
			</arguments>
		</BBP_Module>
		<BBP_Module>
			<name>GenPlots</name>
			<staged_files>
				<file>$BBP_INSTALL_VAL/REPLACE_package/common/REPLACE_stations.stl</file>
			</staged_files>
			<arguments>
				<argument type="str">REPLACE_stations.stl</argument>
				<argument type="str">acc</argument>
				<argument type="str">LOMAP</argument>
			</arguments>
		</BBP_Module>
		<BBP_Module>
			<name>GPGof</name>
			<staged_files>
				<file>$BBP_INSTALL_VAL/REPLACE_package/common/REPLACE_source.src</file>
				<file>$BBP_INSTALL_VAL/REPLACE_package/common/REPLACE_stations.stl</file>
			</staged_files>
			<arguments>
				<argument type="str">REPLACE_source.src</argument>
				<argument type="str">REPLACE_stations.stl</argument>
				<argument type="str">LOMAP</argument>
				<argument type="str">SDSU</argument>
				<argument type="int">120</argument>
				<argument type="float">0.01</argument>
			</arguments>
		</BBP_Module>
		<BBP_Module>
			<name>SpatialCorrelationReport</name>
			<staged_files>
				<file>$BBP_INSTALL_VAL/REPLACE_package/common/REPLACE_stations.stl</file>
				<file>$BBP_INSTALL_VAL/REPLACE_package/common/REPLACE_source.src</file>
			</staged_files>
			<arguments>
				<argument type="str">REPLACE_stations.stl</argument>
				<argument type="str">REPLACE_source.src</argument>
			</arguments>
		</BBP_Module>
	</BBP_Modules>
</BBP_Run_Specification>
